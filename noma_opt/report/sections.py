"""Choose the report's plots, and say in words what each one shows."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import pandas as pd

from noma_opt.report.digits import count, estimates, finest_decimals
from noma_opt.report.formats import Block
from noma_opt.report.overview import Overview, axis_label, label_of
from noma_opt.report.plots import Painter
from noma_opt.report.quantities import Quantity, sweep_quantities
from noma_opt.report.style import ColumnFigure
from noma_opt.report.subproblem_plots import SolverPainter
from noma_opt.report.suite_table import with_overall
from noma_opt.report.sweeps import draw_sweep
from noma_opt.study.results import analysis, convergence
from noma_opt.study.results.load import shared_labels
from noma_opt.study.results.rows import KEY_COLUMNS
from noma_opt.study.results.store import RunFolder
from noma_opt.support.errors import InputError

_PANELS = 10  # of one figure, which then fills a column's height
_MOST_SLICES = 60  # of one variable


class Plot(NamedTuple):
    """A figure, and what it shows, which its caption starts with."""

    figure: ColumnFigure
    subject: str
    on_page: bool = True


class Section(NamedTuple):
    """A heading, its explanation, its plots by file name, and any tables."""

    heading: str
    text: str
    plots: dict[str, Plot]
    tables: tuple[Block, ...] = ()


class Sections:
    """The sections of one study. Its rates and histories come from its folder or its rows."""

    def __init__(self, study: Overview, source: RunFolder | pd.DataFrame) -> None:
        if study.points["objective"].nunique() > 1:
            raise InputError("These rows have different objectives; plot one at a time.")
        self._study = study
        self._source = source
        self._painter = SolverPainter(study) if study.has_subproblems else Painter(study)
        self._label, self._unit = self._painter.measure
        where = study.describe(study.focus, study.swept)
        self._at = f", at {where}" * bool(where)
        advice = " That is not proved optimal; add the allocator global." * (not study.has_gaps)
        advice *= not study.has_schemes
        self._gap_text = (
            f"The gap is to {study.gap_target()}.{advice} An answer that breaks a constraint "
            "counts as 0, so its gap is the whole value."
        )

    def __iter__(self) -> Iterator[Section]:
        shared = self._study.shared
        draws = self._study.draws_text + " in each setting" * bool(self._study.swept)
        setting = f"The study has {draws}" + f": {shared}" * bool(shared) + "."
        for section in self._sections():
            for figure, subject, _ in section.plots.values():
                figure.caption = " ".join(filter(None, [subject, setting, figure.caption]))
            yield section

    def _sections(self) -> Iterator[Section]:
        study = self._study
        quantities = sweep_quantities(study)
        if isinstance(self._painter, SolverPainter):
            if study.feasible["answered"].any():
                yield self._accuracy(self._painter)
                yield from (self._sweep(variable, quantities) for variable in study.swept)
            return
        if not study.is_suite:
            yield from (self._sweep(variable, quantities) for variable in study.swept)
        elif "gap" in quantities:  # the families' values themselves do not compare
            plots = self._sweep("family", {"gap": quantities["gap"]}).plots
            yield Section("Gap by family", self._gap_text, plots)
        if study.feasible.empty:
            return
        if not study.swept:
            plots = {}
            for name in [next(iter(quantities)), *["true_sum_rate"] * study.has_errors]:
                quantity = quantities[name]
                plot = self._painter.intervals(quantity.label, self._ranked(quantity.means))
                plots[name] = Plot(plot, quantity.caption)
            text = (
                f"Most of an interval's width comes from the {study.noun}s, which all allocators "
                "share; the gap and the paired differences take that out."
            )
            yield Section(axis_label(self._label), text, plots)
        if (study.feasible["runtime_s"] > 0).any():
            yield self._speed()
        sample = analysis.sample_draws(study.feasible, study.focus)
        source = self._source
        if isinstance(source, RunFolder):
            tables = source.tables([*KEY_COLUMNS, *analysis.SAMPLE_ARRAYS])
            yield self._inside(
                analysis.stored_arrays(tables, sample, shared_labels(source.manifest()))
            )
        elif {"rates", "history"} <= set(source):
            # Scored rows are indexed by their place among the given ones.
            arrays = source.reindex(columns=analysis.SAMPLE_ARRAYS).reset_index(drop=True)
            yield self._inside(sample.join(arrays))
        if study.allocators[1:]:
            yield self._paired()

    def _ranked(self, table: pd.DataFrame, setting: int | None = None) -> pd.DataFrame:
        summary = self._study.summary
        setting = self._study.focus if setting is None else setting
        return table.loc[setting].loc[summary.loc[summary["setting"] == setting, "allocator"]]

    def _sweep(self, variable: str, quantities: dict[str, Quantity]) -> Section:
        study = self._study
        slices = list(study.slices(variable).items())
        texts = study.value_texts(variable)
        pages = [
            dict(slices[i : i + _PANELS]) for i in range(0, _MOST_SLICES, _PANELS) if slices[i:]
        ]
        plots, in_file_name = {}, re.sub(r"[^\w.-]", "_", variable)  # a label can be any text
        for page_number, page in enumerate(pages, 1):
            for stem, quantity in quantities.items():
                name = f"{stem}_vs_{in_file_name}" + f"_{page_number}" * (len(pages) > 1)
                figure = draw_sweep(self._painter, quantity, page, texts)
                plots[name] = Plot(figure, quantity.caption, quantity.on_page)
        text = "Markers stand at the measured points, and differ in size where curves coincide."
        if slices[_MOST_SLICES:]:
            text += (
                f" Shown: {_MOST_SLICES} of {len(slices)} combinations of the other variables. "
                "Give noma_opt.plot_study the rows of any others."
            )
        return Section(f"Against {label_of(variable)}", text, plots)

    def _speed(self) -> Section:
        feasible = self._study.feasible
        painter = self._painter
        # Powers that were computed elsewhere have no time, and would seem to solve nothing.
        feasible = feasible[feasible.groupby("allocator")["runtime_s"].transform("count") > 0]
        groups = feasible.groupby("allocator")
        scatter = painter.gap_against_time(groups["loss"].mean(), groups["runtime_s"].median())
        subject = f"Mean gap against median runtime, over all the {self._study.counted}s."
        plots = {"gap_vs_runtime": Plot(scatter, subject)}
        if self._study.is_suite:
            standings = painter.standings(with_overall(self._study))
            plots = {"suite": Plot(standings, "The gaps and times of the suite's table.")} | plots
        close = ("0.001 bit/s/Hz", 1e-3)
        if self._unit != "bit/s/Hz":
            close = ("0.1%", 1e-3 * feasible["best"])
        allowed = {"profile": close, "profile_1_percent": ("1%", 0.01 * feasible["best"])}
        for name, (words, loss) in allowed.items():
            figure = painter.profile(analysis.performance_profile(feasible, loss), words)
            plots[name] = Plot(figure, "Dolan-Moré performance profile.")
        text = (
            f"Over the {self._study.counted}s of every setting. {self._gap_text} Lower left is "
            "better. In a Dolan-Moré performance profile, an allocator solves a problem "
            "if it meets every constraint and comes that close to the best answer. The left edge "
            "shows how often it is the quickest, and the right edge how often it solves at all."
        )
        return Section("Gap against runtime", text, plots)

    def _accuracy(self, painter: SolverPainter) -> Section:
        rows = self._study.feasible
        times = {
            "accuracy_vs_solver_time": ("solver_s", "time in the solver"),
            "accuracy_vs_runtime": ("runtime_s", "whole time"),
        }
        plots = {}
        for name, (column, words) in times.items():
            figure = painter.accuracy_against_time(rows, column, f"Median {words} (ms)")
            plots[name] = Plot(figure, f"Accuracy against the {words}.")
        text = (
            "Over the feasible subproblems of every setting. An answer's accuracy is the largest "
            "of its primal residual, its dual residual and the size of its duality gap. A failure "
            "counts as infinite. The whole time includes building the model. Lower left is better."
        )
        return Section("Accuracy against time", text, plots)

    def _convergence(self, sample: pd.DataFrame, over: str) -> dict[str, Plot]:
        plots = {}
        curves = convergence.against_iteration(sample)
        if curves:
            figure = self._painter.gap_by_iteration(curves, self._unanswered(sample, curves))
            caption = f"Median gap after each iteration{over}."
            plots["convergence"] = Plot(figure, caption)
        curves = convergence.against_time(sample)
        if curves:
            figure = self._painter.gap_by_time(curves, self._unanswered(sample, curves))
            caption = (
                f"Median gap against elapsed time{over}. Compiled code reads the clock once "
                "for up to 20 iterations, and their times are spread evenly over that call."
            )
            plots["convergence_vs_time"] = Plot(figure, caption)
        return plots

    def _unanswered(self, sample: pd.DataFrame, shown: Collection[str]) -> list[str]:
        """Say in how many of the sample's draws each of these allocators has no answer."""
        missing = sample.loc[~sample["answered"] & sample["allocator"].isin(shown), "allocator"]
        if missing.empty:
            return []
        listed = ", ".join(
            f"{self._study.marked(str(label))} in {count(times, self._study.noun)}"
            for label, times in missing.value_counts().items()
        )
        return [f"No answer, which counts as a value of 0: {listed}."]

    def _inside(self, sample: pd.DataFrame) -> Section:
        study = self._study
        over = f" over the first {count(sample['draw'].nunique(), study.counted)}{self._at}"
        plots = self._convergence(sample, over)
        rates = analysis.user_rates(sample)
        if rates:
            jain = study.summary.set_index(["setting", "allocator"])["jain_index"][study.focus]
            min_rate = study.points.at[study.focus, "min_rate"]
            whose = axis_label(study.planned("user rates"))
            caption = f"{whose}{over}. Jain's fairness index is in brackets."
            plots["user_rates"] = Plot(
                self._painter.rate_distribution(rates, jain, min_rate), caption
            )
        text = (
            f"The first {count(sample['draw'].nunique(), study.counted)} of one "
            "setting. Convergence is shown for allocators that report a history, feasible or not. "
            "A run that has ended keeps its last value. A curve stops when 90% of the runs end. "
            "Jain's index is 1 when all rates are equal."
        )
        return Section("Convergence and fairness", text, plots)

    def _paired(self) -> Section:
        study = self._study
        leaders = study.points.loc[study.points["feasible_draws"] > 0, "allocator"]
        table = analysis.paired_differences(study.feasible, leaders)
        first = self._painter.name(leaders[study.focus])
        x_label = f"Shortfall in {self._label} ({self._unit})\nfrom {first}"
        figure = self._painter.intervals(x_label, self._ranked(table), as_gap=True)
        finest = finest_decimals(study.summary["objective_value"])

        def block(setting: int, leader: str) -> Block:
            others = self._ranked(table, setting).iloc[1:]
            columns = {study.entrant: others.index, "shortfall": estimates(others, finest)}
            title = f"{study.describe(setting, study.swept)}: against {leader}".removeprefix(": ")
            return Block.of_columns(title, columns)

        blocks = tuple(block(setting, leader) for setting, leader in leaders.items())
        text = (
            f"How far each allocator is behind the best one in {self._label}, on the same "
            f"{study.noun}s, with a 95% interval. An answer that breaks a "
            "constraint counts as 0. An interval that leaves out zero shows a real difference."
        )
        plot = Plot(figure, f"Paired shortfall from {leaders[study.focus]}{self._at}.")
        return Section("Paired differences", text, {"paired_differences": plot}, blocks)
