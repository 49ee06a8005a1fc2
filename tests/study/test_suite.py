import json

import numpy as np
import pytest

from noma_opt import InputError, get_allocator, load_study, run_study
from noma_opt.study.sources.suite import Suite
from noma_opt.study.sources.suite_families import LEARNING, STANDARD, device_pairs

# Users; sums over three problems of the beams, the gains and the floors; the budget; the cap, or 0.
# If a family's content changes, give it a new version. Never change the line of an old one.
CONTENT = {
    "paper-v1": (32, 20787, 755.151432, 96, 32, 0),
    "crowded-v1": (32, 13459, 3152.40263, 24, 32, 0),
    "overloaded-v1": (24, 3107, 1884.39105, 7.2, 24, 0),
    "40-db-v1": (24, 7060, 3844.79007, 18, 24, 0),
    "edge-v1": (24, 5424, 2302.74419, 88.502949, 24, 0),
    "caps-v1": (20, 3127, 1165.19574, 6, 20, 1.2),
    "near-far-v1": (24, 6504, 592.983179, 7.2, 2400, 0),
    "interference-v1": (12, 1518, 2833.54228, 0, 12, 1.0),
    "gaussian-10-v1": (10, 855, 598.768116, 0, 10, 1.0),
    "gaussian-20-v1": (20, 7410, 3110.13732, 0, 20, 1.0),
    "gaussian-30-v1": (30, 25665, 8010.10066, 0, 30, 1.0),
    "gaussian-20-10db-v1": (20, 7410, 5703.4979, 0, 20, 1.0),
    "d2d-50-v1": (50, 121275, 84787.0852, 0, 50, 1.0),
}


@pytest.fixture
def _in_this_process(monkeypatch):
    monkeypatch.setattr(Suite, "time_limit", None)


@pytest.mark.parametrize("family", STANDARD + LEARNING, ids=lambda family: family.label)
def test_a_family_keeps_the_content_of_its_version(family):
    problems = [family.problem(number) for number in (0, 19, 99_999)]
    first = problems[0]
    content = (
        first.users,
        sum(p.beam @ np.arange(p.users) for p in problems),
        sum(np.log1p(p.gains * p.budget / p.noise[:, None]).sum() for p in problems),
        sum(p.min_rate.sum() for p in problems),
        first.budget,
        0 if first.power_cap is None else first.power_cap[0],
    )
    assert content == pytest.approx(CONTENT[family.label], rel=1e-7)


@pytest.mark.usefixtures("_in_this_process")
def test_every_family_tells_methods_apart():
    rows = run_study(suite="standard", draws=8, allocators=["fast", "kkt-newton", "equal"])
    rows = rows[rows["problem_feasible"]].assign(
        worth=lambda r: r["objective_value"] * r["feasible"]
    )
    means = rows.pivot_table("worth", "family", "allocator")
    assert len(means) == len(STANDARD)
    assert (means["equal"] < 0.9 * means["fast"]).all()
    assert (means["kkt-newton"] < 0.9995 * means["fast"]).all()


@pytest.mark.usefixtures("_in_this_process")
def test_the_table_gives_share_gap_and_time_by_family_and_overall(cli, tmp_path):
    flags = ["compare", "--suite=standard", "--draws=2", "--out", tmp_path, "--no-report"]
    flags += ["--allocators", "equal", "kkt-newton", "global"]
    lines = json.loads(cli(*flags, "--format=json").out)
    rows = load_study(tmp_path).query("problem_feasible")
    best, own = (rows[rows["allocator"] == name] for name in ("global", "kkt-newton"))
    values, bounds = own["objective_value"].to_numpy(), best["upper_bound"].to_numpy()
    assert [line["allocator"] for line in lines[:3]] == ["global", "kkt-newton", "equal"]
    assert [line["family"] for line in lines[::3]] == ["overall", *list(CONTENT)[:8]]
    assert lines[1]["solved"] == pytest.approx(np.mean(values >= 0.999 * best["objective_value"]))
    assert lines[1]["relative_gap"] == pytest.approx(np.mean(1 - values / bounds))
    shifted = np.prod(own["runtime_s"] + 1e-3) ** (1 / len(own)) - 1e-3
    assert lines[1]["shifted_time_s"] == pytest.approx(shifted)
    text = cli(*flags).out.splitlines()
    assert ["Family", "overall", *(family.name for family in STANDARD)] in map(str.split, text)
    assert {"Solved", "Gap (%)", "Time (ms)"} <= set(text)
    assert max(map(len, text)) <= 100


def test_the_suite_takes_a_rule_and_an_objective_and_limits_each_call(tmp_path):
    rules = {"sic": "adaptive", "objective": "max-min"}
    rows = run_study(suite="standard", draws=1, allocators="equal", out=tmp_path, **rules)
    problems = [family.problem(0, **rules) for family in STANDARD]
    lowest = [p.rates(np.full(p.users, p.budget / p.users)).min() for p in problems]
    assert rows["objective_value"].tolist() == pytest.approx(lowest)
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["time_limit"] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"suite": "standrad"}, "Did you mean 'standard'"),
        ({"users": 8}, "--users does not apply to --suite"),
        ({"sic": ["assumed", "adaptive"]}, "one --sic a run"),
        ({"sic_residual": 2}, "sic_residual"),
        ({"suite": "learning", "family": "gaussian10"}, "Did you mean 'gaussian-10'"),
        ({"suite": None, "family": "paper"}, "--family does not apply .* needs --suite"),
    ],
)
def test_a_setting_that_would_change_the_suite_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**{"suite": "standard"} | settings)


# Measured with another implementation of the channels and of WMMSE. The last is Shen et al.'s.
@pytest.mark.parametrize(
    ("family", "expected"), [*zip(LEARNING, [2.79, 3.66, 4.12, 6.52, 200.2], strict=True)]
)
def test_wmmse_has_its_known_mean_on_each_learning_family(family, expected):
    problems, wmmse = map(family.problem, range(300)), get_allocator("wmmse")
    values = [problem.value(wmmse.allocate(problem).power) for problem in problems]
    assert np.mean(values) == pytest.approx(expected, abs=3 * np.std(values) / 300**0.5)


def test_fewer_device_pairs_keep_the_density():
    def loud_neighbours(links):
        gains = np.array([device_pairs(links, 0).problem(n).gains for n in range(10_000 // links)])
        return ((gains > 10**6.5) & ~np.eye(links, dtype=bool)).sum(axis=2).mean()

    # A square of fixed size would give 10 links a fifth as many. Edges take a few more away.
    assert 0.7 < loud_neighbours(10) / loud_neighbours(50) < 1


@pytest.mark.usefixtures("_in_this_process")
def test_the_learning_suite_races_its_own_rivals_and_shows_mean_sum_rates(cli):
    flags = ["compare", "--suite=learning", "--family=gaussian-10-v1", "--draws=1"]
    text = cli(*flags).out.splitlines()
    assert text[0].startswith("Learning suite")
    assert text[2].split() == ["Family", "overall", "gaussian-10"]
    assert text[4] == "Sum rate (bit/s/Hz)"
    means = dict(line.split() for line in text[5 : text.index("", 5)])
    assert set(means) == {"global", "fast", "wmmse", "greedy", "full-power"}
    full = LEARNING[0].problem(0).value(np.ones(10))
    assert float(means["full-power"]) == pytest.approx(full, abs=1e-3)
