import io
import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.text import Text

from noma_opt import InputError, Problem, list_allocators, plot, plot_study, run_study, summarise
from noma_opt.paper.figures import PaperFigure
from noma_opt.report import reproduction
from noma_opt.report.style import styles_by_name
from noma_opt.schemes import list_schemes
from noma_opt.support.intervals import wilson_interval

SMALL = {"antennas": 16, "users": 6, "min_rate": 1}
LEVELS = [-10, 6, 7, 8, 20]


@pytest.fixture(scope="module")
def rows():
    return run_study(**SMALL, snr_db=LEVELS, draws=30, allocators=["global", "fast", "equal"])


@pytest.fixture(scope="module")
def figures(rows):
    return plot_study(rows)


def curve(figure, name):
    return next(line for line in figure.axes[0].lines if line.get_label() == name)


def test_the_plotted_optimum_never_falls_as_the_snr_rises(rows, figures):
    own = rows[rows["allocator"] == "global"]
    line = curve(figures["sum_rate_vs_snr_db"], "global")
    assert line.get_xdata().tolist() == LEVELS
    assert line.get_ydata() == pytest.approx(own.groupby("snr_db")["sum_rate"].sum() / 30)
    assert (np.diff(line.get_ydata()) > 0).all()
    assert "outage counted as 0" in figures["sum_rate_vs_snr_db"].caption


def test_outage_counts_every_draw_and_keeps_a_wholly_infeasible_point(rows, figures):
    infeasible = 1 - rows.groupby("snr_db")["problem_feasible"].mean()
    assert infeasible[-10] == 1
    for name in ("global", "infeasible"):
        assert curve(figures["outage_vs_snr_db"], name).get_ydata() == pytest.approx(infeasible)
    served = curve(figures["feasible_vs_snr_db"], "global").get_ydata()
    assert served == pytest.approx(1 - infeasible)


def test_breaking_the_floors_does_not_put_an_allocator_at_the_lower_left(rows, figures):
    assert rows.query("allocator == 'equal'")["gap"].min() < 0 <= summarise(rows)["gap"].min()
    heights = [curve(figures["gap_vs_runtime"], name).get_ydata()[0] for name in ("fast", "equal")]
    assert 0 <= heights[0] < 0.01 < heights[1]


def test_an_allocator_without_times_is_left_out_of_the_profile(rows):
    part = rows[rows["snr_db"] == 20]
    untimed = part.assign(runtime_s=part["runtime_s"].where(part["allocator"] != "global"))
    names = [text.get_text() for text in plot_study(untimed)["profile"].legends[0].get_texts()]
    assert names == ["fast", "equal"]


def marked(figure):
    lines = (line for axes in figure.axes for line in axes.lines)
    return [line for line in lines if line.get_marker() != "None"]


def texts(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.mark.parametrize("name", ["sum_rate", "outage", "gap"])
def test_markers_have_one_size_and_stand_only_at_measured_points(figures, name):
    lines = marked(figures[f"{name}_vs_snr_db"])
    assert all(set(line.get_xdata()) <= set(LEVELS) for line in lines)
    assert len({line.get_markersize() for line in lines if line.get_marker() != "_"}) == 1


@pytest.mark.parametrize("names", ["ab", "abcde", "abcdefg"])
def test_curves_that_coincide_take_turns_to_mark_the_points(rows, names):
    own = rows[rows["allocator"] == "fast"]
    figure = plot(pd.concat(own.assign(allocator=name) for name in names), "snr_db", "sum_rate")
    turns = [curve(figure, name).get_markevery() for name in names]
    marks = np.bincount(np.concatenate(turns))
    assert all(turns)
    assert (len(marks), marks.min(), marks.max()) == (5, 1, 1 + (len(names) > 5))


def test_a_curve_that_meets_no_other_marks_every_point(rows):
    part = rows.query("allocator != 'global' and snr_db > 0")
    assert curve(plot(part, "snr_db", "gap"), "equal").get_markevery() is None


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_plot_takes_any_metric_names_panels_and_no_bars():
    grid = {"users": [4, 6], "snr_db": [10, 20], "draws": 3}
    rows = run_study(**SMALL | grid, allocators=["fast", "equal"])
    plain = plot(rows, x="users", y="runtime_s", panels="snr_db")
    named = plot(rows, "users", "runtime_s", labels={"fast": "Proposed"}, panels="snr_db")
    assert (legend(plain), legend(named)) == (["fast", "equal"], ["Proposed", "equal"])
    assert [axes.texts[0].get_text() for axes in named.axes] == ["10 dB", "20 dB"]
    assert curve(named, "Proposed").get_color() == curve(plain, "fast").get_color()
    own = rows.query("allocator == 'fast' and snr_db == 10 and problem_feasible")
    medians = 1e3 * own.groupby("users")["runtime_s"].median()
    assert curve(named, "Proposed").get_ydata() == pytest.approx(medians)
    for bars in (True, False):
        figure = plot(rows, "users", "sum_rate", error_bars=bars)
        assert bool(figure.axes[0].collections) == ("Bars are" in figure.caption) == bars


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"x": "snr"}, "Did you mean 'snr_db'"),
        ({"x": "snr_db", "y": "runtime"}, "Did you mean 'runtime_s'"),
        ({"x": "snr_db", "labels": {"fats": "A"}}, "Did you mean 'fast'"),
        ({"x": "snr_db", "panels": "snr_db"}, "Unknown variable 'snr_db'"),
        ({"x": "snr_db", "y": "energy_efficiency", "panels": "nothing"}, "Unknown variable"),
        ({"x": "snr_db", "labels": ["A"]}, "labels must be a dict"),
        ({"x": "snr_db", "labels": {"fast": "equal"}}, "two methods the name 'equal'"),
        ({}, "Give x, such as 'snr_db'"),
    ],
)
def test_plot_names_what_it_does_not_know(rows, asked, message):
    with pytest.raises(InputError, match=message):
        plot(rows, **asked)


def test_a_curve_joins_the_points_that_its_method_has(rows):
    some = rows[(rows["snr_db"] != 7) | (rows["allocator"] != "global")]
    assert list(curve(plot(some, "snr_db"), "global").get_xdata()) == [-10, 6, 8, 20]


def test_a_legend_lists_only_curves_that_exist(rows):
    figure = plot(rows[rows["snr_db"] == 20].query("problem_feasible"), "snr_db", "outage")
    assert "infeasible" not in legend(figure)
    assert sorted(legend(plot(rows, "snr_db", "solver_s"))) == ["fast", "global"]


def test_options_go_in_the_caption():
    specs = ["fixed:ratio=2", "fixed:ratio=3", "kkt-newton:tolerance=0"]
    rows = run_study(**SMALL, snr_db=[10, 20], draws=2, allocators=specs)
    figure = plot(rows, "snr_db", "sum_rate")
    assert sorted(legend(figure)) == ["fixed (a)", "fixed (b)", "kkt-newton"]
    for said in ("(a) has ratio=2.", "(b) has ratio=3.", "kkt-newton has tolerance=0."):
        assert said in figure.caption


def test_plot_study_draws_a_figure_only_when_it_is_asked_for(rows, monkeypatch):
    monkeypatch.setattr("noma_opt.report.plots.chart", lambda *given: 1 / 0)
    figures = plot_study(rows)
    assert "outage_vs_snr_db" in figures
    with pytest.raises(ZeroDivisionError):
        figures["outage_vs_snr_db"]


def test_an_allocator_has_one_colour_in_every_plot_and_every_study(figures):
    grid = {"users": [4, 6], "snr_db": [10, 20], "draws": 2}
    rows = run_study(**SMALL | grid, allocators={"mine": "fixed", "fast": "fast"})
    colours = {"fast": set(), "mine": set()}
    others = [plot_study(part) for part in (rows, rows[rows["allocator"] == "mine"])]
    for figure in (figure for found in (figures, *others) for figure in found.values()):
        for line in marked(figure):
            if (name := re.split("[ ,]", line.get_label())[0]) in colours:
                colours[name].add(line.get_color())
    assert [len(found) for found in colours.values()] == [1, 1]
    assert colours["fast"] != colours["mine"]


def test_every_built_in_keeps_a_colour_of_its_own_whoever_else_runs():
    names = [*list_allocators(), *list_schemes()]
    together = styles_by_name(names)
    assert together == {name: styles_by_name([name])[name] for name in names}
    assert len({style["color"] for style in together.values()}) == len(names)


def test_a_legend_leaves_out_a_files_folder_unless_it_tells_two_apart(rows):
    own = rows[rows["allocator"] == "fast"]
    names = ["work/mine.py:A", "old/net.py:B", "new/net.py:B"]
    figure = plot_study(pd.concat(own.assign(allocator=x) for x in names))["sum_rate_vs_snr_db"]
    assert {"mine.py:A", *names[1:]} <= {text.get_text() for text in figure.legends[0].texts}


def test_many_allocators_still_differ_in_style():
    styles = styles_by_name(f"method {index}" for index in range(45)).values()
    assert len({(style["color"], style["linestyle"]) for style in styles}) == 45


@pytest.mark.parametrize(
    ("misses", "scale"), [((200, 20, 1), "log"), ((200, 1, 0), "symlog"), ((200, 90, 0), "linear")]
)
def test_outage_is_logarithmic_when_it_spans_decades_and_hides_no_point(misses, scale):
    rows = run_study(**SMALL | {"min_rate": 0}, snr_db=[0, 5, 10], draws=200, allocators="equal")
    rows["feasible"] = rows["draw"] >= rows["setting"].map(dict(enumerate(misses)))
    axes = plot_study(rows)["outage_vs_snr_db"].axes[0]
    assert axes.get_yscale() == scale
    low, high = axes.get_ylim()
    assert low < min(misses) / 200 < 1 < high


def test_the_audits_words_are_in_the_caption_of_each_figure_and_not_in_its_picture(figures):
    for figure in figures.values():
        figure.draw_without_rendering()
        assert ("equal" in texts(figure)) == ("feasible draws: equal." in figure.caption)
        assert not re.search(r"\*|valid|counted|Bars|Solved", texts(figure))


@pytest.mark.parametrize("values", [(50, 5.5), ("near", "far"), (True, False), (1e6, 1e6 + 1)])
def test_a_column_of_the_users_own_is_an_axis_under_its_own_name(values):
    options = SMALL | {"draws": 2, "allocators": "fast"}
    runs = [run_study(**options, seed=n).assign(**{"d/m": x}) for n, x in enumerate(values)]
    figure = plot_study(pd.concat(runs))["sum_rate_vs_d_m"]
    assert figure.axes[0].get_xlabel() == "d/m"
    assert len(set(curve(figure, "fast").get_xdata())) == 2


def test_a_curve_of_global_says_where_it_is_unproved(rows, figures):
    stopped = (rows["snr_db"] == 20) & (rows["draw"] < 2)
    found = plot_study(rows.assign(certified=rows["certified"] & ~stopped))
    for name in ("sum_rate_vs_snr_db", "gap_vs_snr_db", "gap_vs_runtime"):
        assert "not closed in 2 draws (2 at 20 dB)" in found[name].caption
        assert "not closed" not in figures[name].caption


def test_joined_runs_go_by_their_whole_names():
    options = SMALL | {"draws": 2, "allocators": "fast", "snr_db": [10, 20]}
    runs = [run_study(**options, seed=seed) for seed in (0, 1)]
    legend = plot_study(pd.concat(runs))["sum_rate_vs_snr_db"].legends[0]
    assert [text.get_text() for text in legend.texts] == [run["run"][0] for run in runs]


def test_the_papers_figures_follow_the_same_rules():
    lines = [(name, x, y, y, y) for name in ("noma", "oma") for x, y in ((8, 0.5), (16, 80))]
    table = pd.DataFrame(lines, columns=["scheme", "users", "mean", "ci_low", "ci_high"])
    figure = reproduction._draw(PaperFigure("", "Outage probability", table))
    assert {x for line in marked(figure) for x in line.get_xdata()} == {8, 16}
    assert figure.axes[0].get_yscale() == "log"


def test_a_figure_that_the_user_saves_fits_an_ieee_column(figures):
    for figure in figures.values():
        assert figure.get_figwidth() == 3.5
        assert not figure.get_suptitle()
        assert not any(axes.get_title() for axes in figure.axes)
    figure, pdf = figures["gap_vs_snr_db"], io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 3, "font.size": 20}):
        figure.savefig(pdf, format="pdf")
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf.getvalue())
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}


def test_a_sweep_of_several_variables_shows_every_combination():
    grid = {"snr_db": [10, 20, 30], "precoder": ["mmse", "svd"], "min_rate": 0, "draws": 2}
    figures = plot_study(run_study(**SMALL | grid, allocators=["fast", "equal", "fixed"]))
    overlaid = {line.get_label() for line in figures["sum_rate_vs_snr_db"].axes[0].lines}
    assert {"fast, MMSE precoding", "fast, SVD precoding", "fixed, SVD precoding"} <= overlaid
    panels = [axes.texts[0].get_text() for axes in figures["sum_rate_vs_precoder"].axes]
    assert panels == ["10 dB", "20 dB", "30 dB"]


def test_joined_runs_are_plotted_against_what_differs_in_the_objectives_unit():
    options = SMALL | {"min_rate": 0, "draws": 2, "allocators": "fast"}
    runs = [
        run_study(**options | {"antennas": n}, objective="energy-efficiency", arrays=True)
        for n in (8, 16)
    ]
    figures = plot_study(pd.concat(runs))
    figure = figures["energy_efficiency_vs_antennas"]
    assert "bit/s/Hz/W" in figure.axes[0].get_ylabel()
    assert curve(figure, "fast").get_ydata() == pytest.approx(
        [run["objective_value"].mean() for run in runs]
    )
    assert {"sum_rate_vs_antennas", "user_rates"} <= set(figures)
    with pytest.raises(InputError, match="different objectives"):
        plot_study(pd.concat([runs[0], run_study(**options)]))


@pytest.mark.parametrize("hits", [0, 3, 40])
def test_the_interval_of_a_share_is_wilsons(hits):
    expected = scipy.stats.binomtest(hits, 40).proportion_ci(method="wilson")
    assert wilson_interval(hits / 40, 40) == pytest.approx(expected, abs=1e-12)


def test_allocators_that_tie_keep_the_order_given_unless_one_is_far_quicker(rows):
    own = rows[(rows["allocator"] == "fast") & (rows["snr_db"] == 20)]
    for times in ({"b": 1.0, "a": 2.0}, {"b": 2.0, "a": 1.0}, {"a": 50.0, "b": 1.0}):
        tied = pd.concat(own.assign(allocator=name, runtime_s=x) for name, x in times.items())
        assert summarise(tied)["allocator"].tolist() == ["b", "a"]
        assert plot_study(tied)["paired_differences"].axes[0].get_xlabel().endswith("from b")


def test_the_suites_plot_has_the_gaps_of_its_table():
    families = {"family": ["paper", "overloaded"], "draws": 2}
    rows = run_study(suite="standard", **families, allocators=["kkt-newton", "global"])
    own, best = (rows[rows["allocator"] == name] for name in ("kkt-newton", "global"))
    gaps = 100 * (1 - own["sum_rate"].to_numpy() / best["upper_bound"].to_numpy())
    axes, times = plot_study(rows)["suite"].axes
    assert times.get_xlabel() == "Time (ms)"
    assert [text.get_text() for text in axes.get_yticklabels()] == ["global", "kkt-newton"]
    each, overall = (line.get_xydata() for line in axes.lines[2:])
    assert each[:, 0] == pytest.approx(gaps.reshape(2, 2).mean(axis=1))
    assert overall[0] == pytest.approx([gaps.mean(), 1])


@pytest.mark.parametrize("count", [2, 5])
def test_one_allocators_designs_each_get_a_colour_and_their_own_name(count):
    names = ["full", "sub-connected", "lens", "digital", "hybrid"][:count]
    cases = [(name, snr) for name in names for snr in (10, 20)]
    problems = [
        Problem([[1 + len(name)]], noise=10 ** (-snr / 10), budget=1) for name, snr in cases
    ]
    labels = pd.DataFrame(cases, columns=["structure", "snr_db"])
    figure = plot_study(run_study(problems=problems, labels=labels, allocators="global"))[
        "sum_rate_vs_snr_db"
    ]
    assert [text.get_text() for text in figure.legends[0].texts] == names
    assert len({curve(figure, name).get_color() for name in names}) == count
    assert len({curve(figure, name).get_marker() for name in names}) == count
    assert "differ in structure, and all use global." in figure.caption


@pytest.mark.parametrize("misses", [(6, 3, 1), (0, 0, 0), (8, 4, 0)])
def test_a_small_outage_fills_its_axis(misses):
    rows = run_study(**SMALL | {"min_rate": 0}, snr_db=[0, 5, 10], draws=200, allocators="equal")
    rows["feasible"] = rows["draw"] >= rows["setting"].map(dict(enumerate(misses)))
    figures = plot_study(rows)
    assert max(misses) / 200 < figures["outage_vs_snr_db"].axes[0].get_ylim()[1] < 0.11
    assert figures["feasible_vs_snr_db"].axes[0].get_ylim()[0] > 0.9


def test_on_a_logarithmic_axis_an_interval_that_reaches_zero_ends_in_an_arrow():
    options = SMALL | {"min_rate": 0, "snr_db": [10, 20], "draws": 8}
    rows = run_study(**options, allocators={"global": "global", "mine": "global"})
    rows.loc[(rows["allocator"] == "mine") & (rows["draw"] == 0), "feasible"] = False
    figure = plot_study(rows)["gap_vs_snr_db"]
    means = curve(figure, "mine").get_ydata()
    bars = [bar for found in figure.axes[0].collections for bar in found.get_segments()]
    tall = [bar for bar in bars if bar[1, 1] > means.min()]
    assert [bar[0, 1] for bar in tall] == pytest.approx(means)
    assert max(bar[1, 1] for bar in tall) < figure.axes[0].get_ylim()[1]
    assert [text.xy[1] for text in figure.axes[0].texts] == pytest.approx(means)
    assert "arrow" in figure.caption
