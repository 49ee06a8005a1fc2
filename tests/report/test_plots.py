import io
import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.text import Text

from noma_opt import InputError, plot_study, run_study, summarise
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
    assert "outage counted as 0" in figures["sum_rate_vs_snr_db"].axes[0].get_ylabel()


def test_outage_counts_every_draw_and_keeps_a_wholly_infeasible_point(rows, figures):
    infeasible = 1 - rows.groupby("snr_db")["problem_feasible"].mean()
    assert infeasible[-10] == 1
    for name in ("global", "infeasible"):
        assert curve(figures["outage_vs_snr_db"], name).get_ydata() == pytest.approx(infeasible)
    served = curve(figures["feasible_vs_snr_db"], "global").get_ydata()
    assert served == pytest.approx(1 - infeasible)


def test_breaking_the_floors_does_not_put_an_allocator_at_the_lower_left(rows, figures):
    assert summarise(rows).query("allocator == 'equal'")["gap"].min() < 0
    heights = [
        curve(figures["gap_vs_runtime"], name).get_ydata()[0] for name in ("fast", "equal *")
    ]
    assert 0 <= heights[0] < 0.01 < heights[1]


def test_an_allocator_without_times_is_left_out_of_the_profile(rows):
    part = rows[rows["snr_db"] == 20]
    untimed = part.assign(runtime_s=part["runtime_s"].where(part["allocator"] != "global"))
    names = [text.get_text() for text in plot_study(untimed)["profile"].legends[0].get_texts()]
    assert names == ["fast", "equal *"]


def test_curves_that_coincide_carry_their_markers_at_different_places(figures):
    lines = figures["sum_rate_vs_snr_db"].axes[0].lines
    places = {
        line.get_marker(): set(line.get_xdata().round(3))
        for line in lines
        if line.get_linestyle() == "None" and line.get_marker() != "."
    }
    assert len(places["o"]) > 1
    assert len(places["s"]) > 1
    assert not places["o"] & places["s"]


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
    assert {"fast, mmse precoder", "fast, svd precoder", "fixed, svd precoder"} <= overlaid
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
