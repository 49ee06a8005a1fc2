"""Programs written against a release give its values, and the folders that it wrote resume.

Names, keywords and columns may be added. None may go, change its place or change its value.
"""

import dataclasses
import hashlib
import json
import shutil
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import release_1_1_programs as release_1_1
import release_1_2_programs as release_1_2
from release_programs import PROGRAMS, RELEASE, folder_settings, plain, scratch_copy

from noma_opt import InputError, load_study, read_channels, run_study, summarise, write_report

VALUES = json.loads((RELEASE / "values.json").read_text())
LATER = {"1.1.0": release_1_1, "1.2.0": release_1_2}
LATER_VALUES = {
    version: json.loads((release.RELEASE / "values.json").read_text())
    for version, release in LATER.items()
}
EXACT = {"rel": 1e-7, "abs": 1e-12}
# Iterative methods agree to their stopping rules, and `global` to its gap.
SOLVED = {"rel": 1e-6, "abs": 1e-3}
# `summarise` puts first what a reader looks for. The commands' CSV and JSON keep their order.
BY_NAME = ("studies/summary/in order", "saved_table/summary/in order")
SOLVING = ("allocators", "studies", "solutions")


@pytest.fixture(autouse=True)
def _in_a_copy():
    with scratch_copy():
        yield


def assert_kept(old, new, tolerance, place=""):
    if place.endswith("/starts with"):
        assert new[: len(old)] == old, place
    elif place.endswith("/required"):
        assert set(new) <= set(old), place
    elif place in BY_NAME:
        assert set(old) <= set(new), place
    elif place.endswith("/in order"):
        assert [name for name in new if name in old] == old, place
    elif isinstance(old, dict):
        for key in old:
            assert key in new, f"{place} has lost {key}"
            assert_kept(old[key], new[key], tolerance, f"{place}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, tolerance, f"{place}[{index}]")
    else:
        assert new == (pytest.approx(old, **tolerance) if isinstance(old, float) else old), place


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)
def test_a_program_gives_the_values_of_the_release(program):
    name = program.__name__
    assert_kept(VALUES[name], plain(program()), SOLVED if name in SOLVING else EXACT, name)


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, each.__name__) for version, release in LATER.items() for each in release.PROGRAMS],
)
def test_a_program_gives_the_values_of_a_later_release(version, name):
    with scratch_copy(LATER[version].RELEASE):
        seen = plain(getattr(LATER[version], name)())
    assert_kept(LATER_VALUES[version][name], seen, SOLVED, name)


def extend(folder, settings, draws):
    """Check that every stored cell is read back and outlives an extension; return all rows."""
    stored = pq.read_table(Path(folder, "rows")).to_pandas().set_index("runtime_s")
    opened, extended = (
        load_study(folder, arrays=True),
        run_study(**settings, draws=draws, out=folder),
    )
    for rows in (opened, load_study(folder, arrays=True)):
        kept = rows.set_index("runtime_s").loc[stored.index, stored.columns]
        assert plain(kept.to_dict("list")) == plain(stored.to_dict("list"))
    assert len(extended) == len(stored) // (draws - 1) * draws
    assert len(write_report(folder, page=False).read_text().splitlines()) == 1 + len(extended)
    return extended


def as_if_made_here(manifest):
    """Digest the rays' channels as the release did: their last bits depend on the processor."""
    channels = read_channels("rays.csv", antennas=16).channels
    digest = hashlib.sha256(repr(channels.shape).encode() + channels.tobytes(order="F"))
    content = json.loads(manifest.read_text())
    content["settings"]["channels_sha256"] = digest.hexdigest()
    manifest.write_text(json.dumps(content))


def folders_in(values):
    return [key.removeprefix("folder ") for key in values if key.startswith("folder ")]


def need_the_bytecode_of_the_releases():
    if sys.version_info[:2] != (3, 11):
        pytest.skip("an instance's fingerprint holds the bytecode of Python 3.11")


@pytest.mark.parametrize("name", folders_in(VALUES))
def test_a_folder_of_the_release_opens_and_extends(name):
    if name in ("instances", "held_file"):
        need_the_bytecode_of_the_releases()
    if name == "rays":
        as_if_made_here(Path("rays/run.json"))
    assert_kept(VALUES[f"folder {name}"], plain(extend(name, folder_settings()[name], 2)), SOLVED)


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for version, values in LATER_VALUES.items() for name in folders_in(values)],
)
def test_a_folder_of_a_later_release_opens_and_extends(version, name):
    if name in ("instances", "scheme_instances", "held_file"):
        need_the_bytecode_of_the_releases()
    with scratch_copy(LATER[version].RELEASE):
        rows = extend(name, LATER[version].folder_settings()[name], 2)
    assert_kept(LATER_VALUES[version][f"folder {name}"], plain(rows), SOLVED)


@pytest.mark.parametrize("version", LATER)
def test_a_folder_resumes_after_the_account_of_a_held_file_is_reworded(version, capsys):
    need_the_bytecode_of_the_releases()
    with scratch_copy(LATER[version].RELEASE):
        settings = LATER[version].folder_settings()["held_file"]
        (looker,) = settings["allocators"]
        words = {"reading": "Other words.", "doubts": ("Another doubt.",)}
        looker.files = [dataclasses.replace(file, **words) for file in looker.files]
        extend("held_file", settings, 2)
        # The digests of release 1.1.0 held its words, so they cannot be checked. That is said.
        assert ("cannot show whether Looker" in capsys.readouterr().err) == (version == "1.1.0")
        looker.files.pop()
        with pytest.raises(InputError, match="allocator Looker have changed"):
            run_study(**settings, draws=3, out="held_file")


def test_the_first_folder_of_format_1_takes_more_draws_and_allocators():
    shutil.copytree(RELEASE.parent / "run_format_1", "first")
    settings = {"antennas": 16, "users": 5, "min_rate": 0.3, "allocators": ["equal", "global"]}
    before = extend("first", settings, 3)
    run_study(**settings | {"allocators": "fast"}, draws=3, out="first")
    after = load_study("first")
    assert after["allocator"].tolist() == ["equal", "global", "fast"] * 3
    assert set(before["runtime_s"]) < set(after["runtime_s"])
    assert after.query("allocator == 'fast'")["gap"].between(-1e-9, 1e-3).all()


def test_rows_and_summaries_can_still_be_melted_for_plotting():
    # pandas refuses to melt a frame that has a column called value or variable.
    rows = run_study(antennas=8, users=3, draws=2, allocators=["equal"])
    for frame in (rows, summarise(rows)):
        assert frame.melt(["allocator"], ["sum_rate"])["value"].equals(frame["sum_rate"])


def test_a_shortened_flag_keeps_its_meaning_beside_newer_flags(cli):
    common = ("solve", "--antennas=8", "--users=2", "--allocator=equal", "--noise-dbm=-9")
    short, full = cli(*common, "--power", 9, "--se=3"), cli(*common, "--power-dbm", 9, "--seed=3")
    assert (short.code, short.out) == (0, full.out)


def test_rows_of_the_older_search_are_kept_and_never_mixed_in_silence(capsys):
    with scratch_copy(release_1_2.RELEASE):
        before = load_study("old_search")
        rows = run_study(antennas=8, users=3, schemes=["sdma", "noma"], draws=2, out="old_search")
        assert list(rows["runtime_s"][:2]) == list(before["runtime_s"])
        assert "1 saved rows of sdma come from release 1.2.0" in capsys.readouterr().err
        assert list(rows.query("allocator == 'sdma'")["method_version"]) == [1, 2]
        notes = summarise(load_study("old_search")).set_index("allocator")["note"]
        assert "older version of the method" in notes["sdma"]
        assert "older version" not in notes["noma"]
        assert "older version of the method" in write_report("old_search").read_text("utf-8")
