"""Channels, gains and powers find their header and their index in the same way."""

import numpy as np
import pandas as pd
import pytest
from file_writers import gaussian

from noma_opt import InputError, read_channels
from noma_opt.files.arrays.gain_units import Unit
from noma_opt.files.gains import load_gains
from noma_opt.files.named import read_table

READERS = {
    "channels": lambda path, shape: read_channels(path, axes="antennas,users").channels,
    "gains": lambda path, shape: load_gains(path, None, "draws,users", Unit()).gains,
    "powers": lambda path, shape: read_table(path, None, shape).values,
}


def indexed(name, first=1):
    return lambda frame: frame.set_axis(frame.index + first).rename_axis(name)


def mixed(frame):
    return frame.sample(frac=1, random_state=0).iloc[:, ::-1]


WRITERS = {
    "shuffled": lambda frame: mixed(frame).to_csv(),
    "in the order of text": lambda frame: frame.sort_index(axis=1).to_csv(index=False),
    **{
        name: lambda frame, name=name: mixed(indexed(name)(frame)).to_csv()
        for name in ("drop", "Realization", "snapshot", "t", "Sample No.")
    },
    "index last": lambda frame: mixed(frame.assign(draw=frame.index + 1)).to_csv(index=False),
    "unnamed index last": lambda frame: mixed(frame.assign(**{"": frame.index})).to_csv(
        index=False
    ),
    "minus signs": lambda frame: frame.to_csv().replace("-", "\u2212"),
    "index with a point": lambda frame: indexed("draw", 1.0)(frame).to_csv(),
    "index of any name": lambda frame: indexed("Durchlauf")(frame).to_csv(sep=";", decimal=","),
    "times": lambda frame: frame.set_axis(frame.index / 10).rename_axis("t").to_csv(),
    "index alone": lambda frame: indexed(None)(frame).to_csv(header=False),
    "R": lambda frame: indexed(None)(frame).to_csv(index_label=False, sep=" "),
    "comment": lambda frame: "# " + mixed(frame).sort_index().to_csv(index=False, sep=" "),
    "notes": lambda frame: frame.assign(note="run 2", day="2027-01-04").to_csv(sep="\t"),
    "quoted": lambda frame: frame.to_csv(quoting=1, decimal=","),
    "margins": lambda frame: "Results,,\n,,\n" + frame.to_csv(index=False).replace("\n", ",\n"),
    "two header rows": lambda frame: pd.concat({"cell A": frame}, axis=1).to_csv(),
}


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("rows", [8, 300])  # the labels of a long table are found from its ends
def test_a_labelled_table_gives_the_numbers_of_a_bare_one(tmp_path, kind, writer, rows):
    values = gaussian(rows, 11) if kind == "channels" else abs(gaussian(rows, 11))
    frame = pd.DataFrame(values, columns=[f"user{number}" for number in range(1, 12)])
    (tmp_path / "t.csv").write_text(WRITERS[writer](frame), "utf-8", newline="")
    assert np.array_equal(READERS[kind](tmp_path / "t.csv", values.shape), values)


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0.5;oops;0.5", "row 1001, column 2 is 'oops'"),
        ("0.5;(1.5);0.5", "row 1001, column 2"),
        ("0.5;0.5", "row 1001, column 3 is empty"),
        ("0.5;0.5;0.5;0.5", "row 1001 has 4 cells"),
        ("0.5;1,5;0.5", "mixes points and commas"),
    ],
)
def test_a_fault_in_the_middle_of_a_long_table_is_found(tmp_path, kind, line, message):
    half = ("0.25+1.5i;0.5-1i;0.75+2i\n" if kind == "channels" else "0.25;0.5;0.75\n") * 1000
    (tmp_path / "t.csv").write_text(f"{half}{line}\n{half}")
    with pytest.raises(InputError, match=message):
        READERS[kind](tmp_path / "t.csv", (2001, 3))


@pytest.mark.parametrize(
    "text", ["10,2\n0.5,8.5\n", "near,far\n10.5,1\n20.5,0.25\n", "a,b\n1,2\n0.5,0.25\n"]
)
def test_whole_numbers_that_were_typed_are_data(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    expected = pd.read_csv(tmp_path / "t.csv", header=0 if text[0].isalpha() else None)
    assert np.array_equal(READERS["gains"](tmp_path / "t.csv", None), expected)


@pytest.mark.parametrize("text", ['"4,326",162\n"1,200",68\n', "4 326,5\t162\n1 200,5\t68\n"])
def test_a_thousands_separator_is_refused(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match="no thousands separator"):
        READERS["gains"](tmp_path / "t.csv", None)


def test_an_index_from_one_beside_whole_decibels_is_no_user(tmp_path):
    losses = np.random.default_rng(0).integers(80, 110, (30, 3))
    np.savetxt(tmp_path / "t.csv", np.c_[1:31, losses], "%d", ",")
    with pytest.raises(InputError, match=r"column 1 .* labels or data"):
        load_gains(tmp_path / "t.csv", None, "draws,users", Unit(decibels="loss"))
