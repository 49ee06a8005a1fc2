"""Gains in dB, and tables with a column for each user or channel."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from noma_opt import InputError
from noma_opt.files.arrays.gain_units import Unit
from noma_opt.files.gains import load_gains

LOSS = np.array([[70.5, 90.5, 100.5], [95.5, 75.5, 92.5], [105.5, 91.5, 65.5]])
GAINS = 10 ** (-LOSS[None] / 10)
USERS = np.random.default_rng(0).exponential(size=(4, 2))


def load(given, axes=None, **unit):
    return load_gains(given, None, axes, Unit(**unit))


@pytest.fixture
def text(tmp_path):
    def write(head, table, delimiter=",", index=None, name="g.csv"):
        lines = [delimiter.join(map(str, row)) for row in table]
        if index:
            lines = [f"{index.format(k + 1)}{delimiter}{line}" for k, line in enumerate(lines)]
        (tmp_path / name).write_text("\n".join([head, *lines, ""]))
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["pathloss_dB", "PLdB", "pl_db", "dBLoss", "attenuationdB"])
def test_a_name_that_says_decibels_is_not_passed_over(tmp_path, name):
    scipy.io.savemat(tmp_path / "g.mat", {name: LOSS})
    with pytest.raises(InputError, match=f"'{name}' says dB. Give --decibels loss\\."):
        load(tmp_path / "g.mat")
    stack = load(tmp_path / "g.mat", decibels="loss")
    assert stack.gains / GAINS == pytest.approx(1)


@pytest.mark.parametrize(
    ("head", "options"),
    [
        ("path loss (dB),tx1,tx2,tx3", {"index": "rx{}"}),
        ("loss_tx1_dB,loss_tx2_dB,loss_tx3_dB", {}),
        (",tx1,tx2,tx3", {"index": "loss at rx{} [dB]"}),
        ("Path loss in dB", {}),
        ("# path loss in decibels", {}),
        ("% loss1_dB,loss2_dB,loss3_dB", {}),
        ("path loss dB", {"delimiter": " "}),
        ("pl1 (dB) pl2 (dB) pl3 (dB)", {"delimiter": " "}),
        ("loss1;loss2;loss3\ndB;dB;dB", {"delimiter": ";"}),
    ],
)
def test_any_label_of_a_table_that_says_decibels_counts(text, head, options):
    with pytest.raises(InputError, match=r"says dB. Give --decibels loss\."):
        load(text(head, LOSS, **options))
    assert load(text(head, LOSS, **options), decibels="loss").gains / GAINS == pytest.approx(1)


def test_the_advice_on_the_sign_follows_the_evidence(text):
    with pytest.raises(InputError, match=r"Give --decibels gain\."):
        load(text("path loss (dB)", -LOSS))
    with pytest.raises(InputError, match=r"--decibels gain if a larger .* --decibels loss if"):
        load(pd.DataFrame(LOSS).add_suffix(" (dB)"))
    with pytest.raises(InputError, match="Give --decibels loss"):
        load(text("loss", LOSS), decibels="gain")


@pytest.mark.parametrize("head", ["SNR 20 dB", "noise in dBm", "linear gains, not dB", "feedback"])
def test_decibels_of_something_else_change_nothing(text, head):
    stack = load(text(f"# {head}", GAINS[0], name="gains_10dB.csv"))
    assert stack.gains.tolist() == GAINS.tolist()


def test_decibels_without_a_label_are_refused_on_good_grounds_alone(text):
    for given, doubt in [
        (np.tile(170 - LOSS, (4, 1, 1)), "from 64.5 to 104"),
        (text("", 110 - LOSS, name="g_db.csv"), "'g_db.csv' mentions dB"),
        (text("path loss", 1 / GAINS[0]), "calls them losses"),
    ]:
        with pytest.raises(InputError, match=f"{doubt}.*--linear gain"):
            load(given)
        assert load(given, linear="gain").gains.min() > 1
    typed = [[100, 20, 15], [25, 90, 30], [18, 22, 80]]
    assert load(text("", typed, name="snr_20dB.csv")).gains.tolist() == [typed]


def test_minus_infinity_in_decibels_is_no_gain(text):
    path = text("", [[10, "-Inf"], ["-inf", 20]])
    assert load(path, decibels="gain").gains.tolist() == [[[10, 0], [0, 100]]]
    with pytest.raises(InputError, match=r"receiver 1, transmitter 2 .* is -inf"):
        load(path, decibels="loss")


@pytest.mark.parametrize(("given", "amplitudes"), [(LOSS * 1j, False), (LOSS, True)])
def test_decibels_are_of_powers(given, amplitudes):
    with pytest.raises(InputError, match="cannot go with"):
        load(given, decibels="loss", amplitudes=amplitudes)


@pytest.mark.parametrize("word", ["users", "channels"])
@pytest.mark.parametrize(
    ("stored", "axes", "gains"),
    [
        (USERS, "draws,{}", USERS),
        (USERS.T, "{},draws", USERS),
        (USERS[0], "draws,{}", USERS[:1]),
        (USERS[0], "{},draws", USERS[:1]),
        (USERS[:1].T, "{}", USERS[:1]),
        (np.stack([2 * USERS, USERS]), "1,draws,{}", USERS),
        (1j * USERS**0.5, "draws,{}", USERS),
    ],
)
def test_a_table_has_a_line_for_each_draw(word, stored, axes, gains):
    stack = load(stored, axes.format(word))
    assert (stack.layout, stack.gains) == (word, pytest.approx(gains))


@pytest.mark.parametrize(
    ("head", "index"),
    [("g_near,g_far", None), ("draw,g1,g2", "{}"), ("# snr_near,snr_far", None), ("", None)],
)
def test_the_header_of_a_table_of_users_may_name_them_freely(text, head, index):
    assert np.array_equal(load(text(head, USERS, index=index), "draws,users").gains, USERS)


@pytest.mark.parametrize(
    ("head", "odd", "axes"),
    [
        ("g11,g12,g21,g22,snr_db", "snr_db", "draws,receivers+transmitters"),
        ("g1,g2,g3,g4,x", "x", "draws,channels"),
        ("# near,middle,far,edge,sum_rate", "sum_rate", "draws,users"),
        ("g1,g2,g3,d1,d2", "d1", "draws,users"),
    ],
)
def test_a_column_of_something_else_is_named(text, head, odd, axes):
    with pytest.raises(InputError, match=f"its label '{odd}' is unlike"):
        load(text(head, np.full((3, 5), 0.5)), axes)


def test_users_are_not_taken_for_draws(text):
    with pytest.raises(InputError, match=r"'user1' does not name a draw. Give --axes users,draws"):
        load(text("", USERS.T, index="user{}"), "draws,users")


def test_numbered_draws_and_users_are_sorted_as_their_powers_would_be(tmp_path):
    frame = pd.DataFrame(USERS, columns=["g1", "g2"]).rename_axis("draw").iloc[[2, 0, 3, 1], ::-1]
    frame.to_csv(tmp_path / "g.csv")
    for given in (frame, tmp_path / "g.csv"):
        assert np.array_equal(load(given, "draws,users").gains, USERS)
