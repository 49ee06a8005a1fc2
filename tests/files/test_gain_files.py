"""Stacks of gain matrices: every order and format, and what is refused or doubted."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from file_writers import MATLAB_SAVERS

from noma_opt import InputError, Problem, audit_power
from noma_opt.files.arrays.gain_units import Unit
from noma_opt.files.gains import load_gains

G = np.random.default_rng(0).exponential(size=(5, 3, 3))
LAST = np.dstack(G)
STRONG = G + 9 * np.eye(3)


def load(given, variable=None, axes=None, **unit):
    return load_gains(given, variable, axes, Unit(**unit))


def save_h5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SAVERS = {f"{name}.mat": saver for name, saver in MATLAB_SAVERS.items()}
SAVERS |= {"g.h5": save_h5, "g.npz": np.savez, "g.npy": lambda path, G, **_: np.save(path, G)}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("stored", [G, LAST, G.transpose(1, 0, 2), G[:, None]])
def test_the_odd_axis_counts_the_matrices_in_every_format(tmp_path, name, stored):
    SAVERS[name](tmp_path / name, G=stored, powers=np.ones((5, 3)), noise=0.1)
    stack = load(tmp_path / name)
    assert np.array_equal(stack.gains, G)
    assert "5 matrices of 3 links, whose rows are receivers" in stack.reading


@pytest.mark.parametrize(
    ("stored", "options", "gains"),
    [
        (G[0], {}, G[:1]),
        (G[0], {"axes": "receivers,transmitters,draws"}, G[:1]),
        (G[:1], {}, G[:1]),
        ([[2]], {}, [[[2]]]),
        (LAST[:1, :1], {}, G[:, :1, :1]),
        (G[:, 0, :1], {"axes": "draws,receivers,transmitters"}, G[:, :1, :1]),
        (LAST[..., :3], {"axes": ["receivers", "transmitters", "draws"]}, G[:3]),
        (G.T, {"axes": "transmitters,receivers,draws"}, G),
        (np.stack([G, 2 * G]), {"axes": "1,draws,receivers,transmitters"}, 2 * G),
        (np.sqrt(G), {"amplitudes": True}, G),
        (np.sqrt(G) * np.exp(1j * G), {}, G),
        (np.full((2, 2), 200, np.uint8), {"amplitudes": True}, np.full((1, 2, 2), 40_000)),
    ],
)
def test_what_an_array_means(stored, options, gains):
    assert load(stored, **options).gains == pytest.approx(np.array(gains))


@pytest.mark.parametrize(
    ("fold", "axes"),
    [
        (np.vstack, "draws+receivers,transmitters"),
        (np.hstack, "receivers,draws+transmitters"),
        (lambda G: G.reshape(5, 9), "draws,receivers+transmitters"),
        (lambda G: np.dstack(G).reshape(9, 5, order="F").T, "draws,transmitters+receivers"),
        (lambda G: G.reshape(5, 9).T, "receivers+transmitters,draws"),
        (lambda G: np.dstack(G).reshape(9, 5, order="F"), "transmitters+receivers,draws"),
    ],
)
def test_a_fold_is_proposed_only_where_the_diagonal_shows_it(tmp_path, fold, axes):
    np.savetxt(tmp_path / "g.csv", fold(STRONG), delimiter=",")
    with pytest.raises(InputError, match=f"3 by 3 matrices.*--axes {re.escape(axes)} "):
        load(tmp_path / "g.csv")
    assert np.array_equal(load(tmp_path / "g.csv", axes=axes).gains, STRONG)
    with pytest.raises(InputError, match=f"--axes {re.escape(axes)} "):
        load(fold(100 - STRONG), decibels="loss")
    with pytest.raises(InputError, match=r"docs/gains\.md") as refusal:
        load(fold(G))
    assert "+" not in str(refusal.value)


@pytest.mark.parametrize("shape", [(6, 2), (1, 4), (8, 4), (4, 2, 3), (4, 2, 3, 3), (100, 2)])
def test_a_table_of_another_kind_gets_its_sizes_and_no_proposal(shape):
    for seed in range(10):
        with pytest.raises(InputError, match="several cells") as refusal:
            load(np.random.default_rng(seed).exponential(size=shape))
        assert " x ".join(map(str, shape)) in str(refusal.value)
        assert "receivers" not in str(refusal.value)


def test_own_gains_that_are_kept_apart_are_named(tmp_path):
    np.savez(tmp_path / "g.npz", cross=G[0] * (1 - np.eye(3)), own=G[0].diagonal(), noise=1)
    with pytest.raises(InputError, match=r"Beside it, own \(3 real\) has a number for each link"):
        load(tmp_path / "g.npz")


def test_a_cell_array_and_split_parts_are_gains_too(tmp_path):
    MATLAB_SAVERS["v7"](tmp_path / "c.mat", G=list(G))
    with pytest.raises(InputError, match=r"--variable 'G\{:\}'"):
        load(tmp_path / "c.mat")
    assert np.array_equal(load(tmp_path / "c.mat", "G{:}").gains, G)
    np.savez(tmp_path / "h.npz", H_re=G, H_im=-G)
    assert load(tmp_path / "h.npz").gains == pytest.approx(2 * G**2)


@pytest.mark.parametrize(
    ("stored", "options", "message"),
    [
        (G[:3], {}, "--axes receivers,transmitters,draws for MATLAB.*draws,receivers,trans"),
        (G[:, :2], {}, "3 real. does not hold square matrices. --gains takes"),
        (G, {"axes": "receivers,transmitters,draws"}, "does not hold square"),
        (G, {"axes": "users,antennas,draws"}, "must name users, and may"),
        (G * [1, np.nan, 1], {}, "matrix 1, receiver 1, transmitter 2 .* NaN"),
        (G * [1, np.inf, 1], {}, "is inf"),
        (10 * np.log10(G), {}, "in dB"),
        (10 * np.log10(G), {"amplitudes": True}, "in dB"),
        (G * (1 - np.eye(3)), {}, "diagonal, is zero"),
        (G[:0], {}, "empty"),
    ],
)
def test_gains_that_cannot_be_meant_are_refused(stored, options, message):
    with pytest.raises(InputError, match=message):
        load(stored, **options)


LOSS = 90 - 30 * np.eye(3) + G


@pytest.mark.parametrize(
    ("stored", "given", "flag", "gains"),
    [
        (LOSS, {}, {"decibels": "loss"}, 10 ** (-LOSS / 10)),
        (LOSS, {"decibels": "gain"}, {"decibels": "loss"}, 10 ** (-LOSS / 10)),
        (-LOSS, {"decibels": "loss"}, {"decibels": "gain"}, 10 ** (-LOSS / 10)),
        (LOSS, {}, {"linear": "gain"}, LOSS),
        (10 ** (LOSS / 10), {}, {"linear": "loss"}, 10 ** (-LOSS / 10)),
        (G + 0j, {}, {"linear": "gain"}, G),
        (G + 0j, {}, {"amplitudes": True}, G**2),
    ],
)
def test_a_doubtful_unit_is_refused_and_the_named_flag_settles_it(stored, given, flag, gains):
    ((name, value),) = flag.items()
    with pytest.raises(InputError, match=f"--{name} {value}".removesuffix(" True")):
        load(stored, **given)
    assert load(stored, **flag).gains / gains == pytest.approx(1)


def test_an_array_is_taken_or_proposed_only_on_evidence(tmp_path):
    np.savez(tmp_path / "a.npz", directs=G[:, 0], crosses=G, betas=np.ones((5, 7, 3)))
    with pytest.raises(InputError, match=r"crosses.*directs.*betas.*--variable one of them"):
        load(tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", Dist=G, H_dB=G)
    with pytest.raises(InputError, match=r"Dist.*--variable 'H_dB'"):
        load(tmp_path / "b.npz")


@pytest.mark.parametrize("labels", ["header", "index"])
def test_a_line_that_counts_from_one_is_labels_if_the_rest_is_square(tmp_path, labels):
    frame = pd.DataFrame(G[0], [1, 2, 3], [1, 2, 3])
    frame.to_csv(tmp_path / "g.csv", header=labels == "header", index=labels == "index")
    assert np.array_equal(load(tmp_path / "g.csv").gains, G[:1])


def test_numbered_links_are_sorted(tmp_path):
    frame = pd.DataFrame(G[0], ["rx1", "rx2", "rx3"], ["tx1", "tx2", "tx3"])
    frame.iloc[::-1, [1, 2, 0]].to_csv(tmp_path / "g.csv")
    assert np.array_equal(load(tmp_path / "g.csv").gains, G[:1])


@pytest.mark.parametrize("labels", ["header", "index"])
@pytest.mark.parametrize("names", [["link3", "link1", "link2"], ["link30", "link10", "link20"]])
def test_links_that_are_out_of_order_and_labelled_on_one_side_are_refused(tmp_path, labels, names):
    frame = pd.DataFrame(STRONG[0], names, names)
    frame.to_csv(tmp_path / "g.csv", header=labels == "header", index=labels == "index")
    with pytest.raises(InputError, match="different orders"):
        load(tmp_path / "g.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.set_axis([*"abc"]).set_axis([*"cab"], axis=1), "different orders"),
        (lambda frame: frame.T, "rows are transmitters"),
        (lambda frame: frame.add_suffix(" (dB)"), "says dB"),
        (lambda frame: frame.replace(G[0, 0, 0], np.nan), "row 2, column 2 is empty"),
    ],
)
def test_the_labels_of_a_matrix_are_not_dropped(tmp_path, change, message):
    frame = pd.DataFrame(G[0], ["rx1", "rx2", "rx3"], ["tx1", "tx2", "tx3"])
    frame.to_csv(tmp_path / "g.csv")
    assert np.array_equal(load(tmp_path / "g.csv").gains, G[:1])
    change(frame).to_csv(tmp_path / "g.csv")
    with pytest.raises(InputError, match=message):
        load(tmp_path / "g.csv")


@pytest.mark.parametrize("vectors", ["row", "column"])
def test_a_problem_takes_what_loadmat_returns(tmp_path, vectors):
    given = {"gains": [[3.0], [1.0]], "beam": [0, 0], "noise": 1.0, "budget": 4.0}
    given |= {"min_rate": [2, 1], "power_cap": [1, 3], "sic_residual": 0.0}
    scipy.io.savemat(tmp_path / "p.mat", given | {"power": [1, 2]}, oned_as=vectors)
    saved = scipy.io.loadmat(tmp_path / "p.mat")
    problem = Problem(**{name: saved[name] for name in given})
    audit = audit_power(problem, saved["power"])
    assert (audit.feasible, audit.rates.tolist()) == (True, pytest.approx([2, 1]))
    with pytest.raises(InputError, match=r"shape \(2, 2\)"):
        audit_power(Problem(np.eye(4), noise=1, budget=1), np.ones((2, 2)))
