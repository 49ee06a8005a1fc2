"""A user's channel model and precoder in a study."""

import functools

import numpy as np
import pytest

from noma_opt import InputError, build_problem, get_allocator, run_study
from noma_opt.radio import draw_channels

MINE = """
import numpy as np
from spread import SPREAD

def rayleigh(N, K, rng, scale=1.0):
    return scale * SPREAD * (rng.normal(size=(N, K)) + 1j * rng.normal(size=(N, K)))

def legacy(users, antennas):
    return np.random.randn(antennas, users) + 1j

def matched(H):
    return H / np.linalg.norm(H, axis=0)

def paired(channels, noise):
    return channels[:, :2] + noise, [0, 1, 1]
"""
SMALL = {"antennas": 8, "users": 3, "min_rate": 0, "allocators": "fast", "draws": 2}


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "spread.py").write_text("SPREAD = 0.5")
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


def steady(antennas, users, draw, turn=1.0):
    return np.exp(1j * turn * (1 + draw) * np.outer(np.arange(antennas), np.arange(users)))


def paired(channels, noise):
    return channels[:, :2] + noise, [0, 1, 1]


def test_rows_are_those_of_a_plain_loop():
    model = functools.partial(steady, turn=0.7)
    rows = run_study(**SMALL, channel_model=model, precoder=["svd", paired], snr_db=[0, 10])
    assert list(rows["precoder"].unique()) == ["paired", "svd"]
    for row in rows.itertuples():
        channels = model(8, 3, row.draw)
        noise = 32 / 3 / 10 ** (row.snr_db / 10)
        link = {"precoder": "svd"}
        if row.precoder == "paired":
            link = dict(zip(("precoder", "grouping"), paired(channels, noise), strict=True))
        problem = build_problem(channels, noise=noise, **link)
        power = get_allocator("fast").allocate(problem).power
        assert row.sum_rate == pytest.approx(problem.value(power))


@pytest.mark.parametrize("name", ["rayleigh", "legacy"])
def test_a_draw_depends_only_on_the_seed_and_its_number(mine, name, tmp_path):
    asked = SMALL | {"channel_model": f"{mine}:{name}", "precoder": f"{mine}:matched"}
    run_study(**asked, out=tmp_path / "run")
    resumed = run_study(**asked | {"draws": 4}, out=tmp_path / "run")["sum_rate"]
    jobs = 2 if name == "legacy" else 1
    assert list(run_study(**asked | {"draws": 4}, jobs=jobs)["sum_rate"]) == list(resumed)
    assert len({*resumed, *run_study(**asked, seed=1)["sum_rate"]}) == 6


def test_a_folder_takes_another_precoder_but_no_changed_code(mine, tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text('channel_model = "mine.py:rayleigh:scale=2"')
    asked = SMALL | {"out": tmp_path / "run"}
    run_study(tmp_path / "study.toml", **asked)
    monkeypatch.chdir(tmp_path)
    asked |= {"channel_model": "mine.py:rayleigh:scale=2"}
    assert len(run_study(**asked, precoder=["strongest", "mine.py:paired"])) == 4
    (tmp_path / "spread.py").write_text("SPREAD = 0.25")
    with pytest.raises(InputError, match="code of rayleigh:scale=2, or of a module"):
        run_study(**asked)


def test_schemes_and_solve_get_the_models_channels(mine, cli):
    asked = SMALL | {"channel_model": f"{mine}:rayleigh", "sic": "adaptive"}
    rates = run_study(**asked, schemes="noma")["sum_rate"]
    assert rates[0] == pytest.approx(rates[1])
    flags = [
        "--antennas",
        "8",
        "--users",
        "3",
        "--min-rate",
        "0",
        "--sic",
        "adaptive",
        "--allocator",
        "fast",
    ]
    run = cli("solve", "--channel-model", f"{mine}:rayleigh", *flags)
    assert f"Sum rate {rates[0]:.4f}" in run.out


def turned(antennas, users, draw):
    return np.ones((users, antennas) if draw else (antennas, users))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"channel_model": turned}, r"turned returned .* shape \(3, 8\) in draw 1, .*\(8, 3\)"),
        ({"channel_model": lambda n, k: np.full((n, k), np.nan)}, "draw 0.*is NaN"),
        ({"channel_model": lambda n, k: 1 / 0}, r"(?s)failed in draw 0.*ZeroDivisionError"),
        ({"channel_model": lambda n, k, rng, radius: 0}, "needs a value for radius"),
        ({"channel_model": steady, "paths": 2}, "--paths is not used"),
        ({"precoder": lambda h: h.T}, r"shape \(3, 8\) in draw 0"),
        ({"precoder": lambda h: None}, "returned None in draw 0"),
        ({"precoder": paired, "grouping": "search"}, "--grouping does not apply"),
        ({"precoder": "mine.py"}, "Name the function too"),
    ],
)
def test_a_malformed_function_or_answer_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        run_study(**SMALL, **asked)


def test_a_model_is_digested_beside_a_precoder_of_the_same_name(tmp_path):
    asked = SMALL | {"precoder": lambda h: h, "out": tmp_path}
    run_study(**asked, channel_model=lambda n, k: np.ones((n, k)))
    with pytest.raises(InputError, match="code of <lambda>"):
        run_study(**asked, channel_model=lambda n, k: 2 * np.ones((n, k)))


def test_defaults_are_kept_and_a_model_must_fit_the_array():
    def model(n, k, generator=0, paths=7):
        return np.random.default_rng(generator).normal(size=(n, k)) * (paths == 7)

    def first(h, rf_chains=2):
        return [h[:, :rf_chains], [0, 1, 1]]

    asked = {"front_end": "phase-shifters", "planar": (2, 4), "precoder": first}
    assert list(run_study(**SMALL, **asked, channel_model=model)["rf_chains_used"]) == [2, 2]
    with pytest.raises(InputError, match="Give --planar 4x16"):
        run_study(planar=(16, 4), channel_model=lambda n, k: draw_channels(n, k, planar=(4, 16)))
