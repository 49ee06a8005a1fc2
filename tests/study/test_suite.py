import json

import numpy as np
import pytest

from noma_opt import InputError, load_study, run_study
from noma_opt.study.plan.suite import Suite
from noma_opt.study.plan.suite_families import STANDARD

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
}


@pytest.fixture
def _in_this_process(monkeypatch):
    monkeypatch.setattr(Suite, "time_limit", None)


@pytest.mark.parametrize("family", STANDARD, ids=lambda family: family.label)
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
    assert [line["family"] for line in lines[::3]] == ["overall", *CONTENT]
    assert lines[1]["solved"] == pytest.approx(np.mean(values >= 0.999 * best["objective_value"]))
    assert lines[1]["relative_gap"] == pytest.approx(np.mean(1 - values / bounds))
    shifted = np.prod(own["runtime_s"] + 1e-3) ** (1 / len(own)) - 1e-3
    assert lines[1]["shifted_time_s"] == pytest.approx(shifted)
    text = cli(*flags).out.splitlines()
    assert text[2].split() == ["allocator", "overall", *(family.name for family in STANDARD)]
    assert {"solved", "gap (%)", "time (ms)"} <= set(text)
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
    ],
)
def test_a_setting_that_would_change_the_suite_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**{"suite": "standard"} | settings)
