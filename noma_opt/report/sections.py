"""Choose the report's plots, and say in words what each one shows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from noma_opt.report.escape import plot_label
from noma_opt.report.plots import Painter
from noma_opt.report.tables import Block
from noma_opt.study.results import analysis
from noma_opt.study.results.load import Results
from noma_opt.study.results.store import RunFolder

_VALUE_FORMS = {
    "users": "{} users",
    "snr_db": "{:g} dB",
    "power_dbm": "{:g} dBm",
    "min_rate": "floor {:g}",
    "precoder": "{} precoder",
}
_VARIABLE_NAMES = dict(
    zip(_VALUE_FORMS, ("users", "SNR", "power", "floor", "precoder"), strict=True)
)
_METRICS = {
    "sum_rate": "Sum rate",
    "feasible": "Feasibility: answers that pass the audit",
    "gap": "Gap",
}
_MOST_SLICES = 4  # over all swept variables


class Section(NamedTuple):
    """A heading, its explanation, its plots by file name, and any tables."""

    heading: str
    text: str
    plots: dict[str, Figure]
    tables: tuple[Block, ...] = ()


class Sections:
    """The sections of one study that has at least one feasible draw."""

    def __init__(self, results: Results, summary: pd.DataFrame, store: RunFolder) -> None:
        self._store, self._certifiers = store, results.manifest.certifiers
        self._summary = summary[summary["feasible_draws"] > 0]
        self._scored = analysis.scored_rows(results.rows)
        self._points = self._summary.drop_duplicates("setting").set_index("setting")
        self._points["solvable"] = self._points["feasible_draws"] / self._points["draws"]
        settings = results.manifest.settings
        self._variables = [name for name in _VALUE_FORMS if name in settings]
        self._swept = [name for name in self._variables if len(settings[name]) > 1]
        self._focus = int(self._points.index[len(self._points) // 2])
        self._gap_text = (
            "The gap is the distance from the certified upper bound; it is negative only for "
            "powers that break a constraint, however slightly."
            if "gap" in summary
            else "The gap is measured to the best feasible answer of each draw, which is not "
            "proven optimal; add the allocator global for a certified one."
        )
        present = set(summary["allocator"])
        self._painter = Painter(
            [label for label in results.manifest.allocators if label in present],
            set(summary.loc[summary["passes_audit"] < 1, "allocator"]),
            f"Gap to the {'bound' if 'gap' in summary else 'best answer'} (bit/s/Hz)",
        )

    def __iter__(self) -> Iterator[Section]:
        yield from self._sweeps() if self._swept else [self._single_setting()]
        yield self._speed()
        yield self._inside()
        yield self._paired()

    def _describe(self, setting: int, variables: list[str]) -> str:
        point = self._points.loc[setting]
        return ", ".join(_VALUE_FORMS[name].format(point[name]) for name in variables)

    def _ranked(self, table: pd.DataFrame, setting: int) -> pd.DataFrame:
        order = self._summary.loc[self._summary["setting"] == setting, "allocator"]
        return table.loc[setting].loc[order]

    def _single_setting(self) -> Section:
        table = analysis.means_by_setting(self._scored, self._scored["sum_rate"])
        title = self._describe(self._focus, self._variables)
        ranked = self._ranked(table, self._focus)
        plot = self._painter.intervals(title, "Sum rate (bit/s/Hz)", ranked, near_zero=False)
        text = (
            "Means with 95% intervals. Most of their width comes from the channels, which all "
            "allocators share; the paired differences below take that out."
        )
        return Section("Sum rate", text, {"sum_rate": plot})

    def _sweeps(self) -> Iterator[Section]:
        tables = {
            metric: analysis.means_by_setting(self._scored, self._scored[metric])
            .reset_index()
            .join(self._points[[*self._variables, "solvable"]], on="setting")
            for metric in _METRICS
        }
        for variable in self._swept:
            others = [name for name in self._variables if name != variable]
            slices = [group.index for _, group in self._points.groupby(others)]
            count = min(len(slices), max(1, _MOST_SLICES // len(self._swept)))
            picks = ((np.arange(count) + 0.5) * len(slices) / count).astype(int)
            plots = {}
            for number, pick in enumerate(picks, 1):
                for metric, table in tables.items():
                    title = f"{_METRICS[metric]}\n{self._describe(slices[pick][0], others)}"
                    part = table[table["setting"].isin(slices[pick])]
                    name = f"{metric}_vs_{variable}" + (f"_{number}" if count > 1 else "")
                    plots[name] = self._painter.sweep(title, variable, metric, part)
            text = f"Means over each setting's feasible draws, with 95% intervals. {self._gap_text}"
            if count < len(slices):
                text += f" Shown: {count} of {len(slices)} slices. The tables have all."
            yield Section(f"Against {_VARIABLE_NAMES[variable]}", text, plots)

    def _speed(self) -> Section:
        scored, painter = self._scored, self._painter
        groups = scored.groupby("allocator")
        close = analysis.performance_profile(scored, 1e-3)
        rough = analysis.performance_profile(scored, 0.01 * scored["best"])
        plots = {
            "gap_vs_runtime": painter.gap_against_time(
                "Gap against runtime", groups["gap"].mean(), groups["runtime_s"].median()
            ),
            "profile": painter.profile("Performance profile: within 0.001 bit/s/Hz", close),
            "profile_1_percent": painter.profile("Performance profile: within 1%", rough),
        }
        text = (
            f"Over the feasible draws of every setting. {self._gap_text} Lower left is better. In "
            "a Dolan-Moré performance profile, an allocator solves a problem if it passes the "
            "audit and comes that close to the best answer. The left edge shows how often it is "
            "the quickest, and the right edge how often it solves at all."
        )
        return Section("Gap against runtime, and performance profiles", text, plots)

    def _inside(self) -> Section:
        tables = self._store.tables(analysis.SAMPLE_COLUMNS)
        sample = analysis.sample_arrays(tables, self._scored, self._focus)
        where, plots = self._describe(self._focus, self._variables), {}
        curves = analysis.convergence_curves(sample[~sample["allocator"].isin(self._certifiers)])
        if curves:
            plots["convergence"] = self._painter.convergence(f"Convergence\n{where}", curves)
        if rates := analysis.user_rates(sample):
            lines = self._summary[self._summary["setting"] == self._focus].set_index("allocator")
            plots["user_rates"] = self._painter.rate_distribution(
                f"User rates (Jain's index)\n{where}",
                rates,
                lines["jain_index"],
                lines["min_rate"].iloc[0],
            )
        text = (
            f"The first {sample['draw'].nunique():,} feasible draws of one setting. Convergence "
            "curves are the mean gap after each iteration, for allocators that report a history. "
            "Among the user rates the vertical line is the floor, and the legend gives Jain's "
            "index, which is 1 when all rates are equal."
        )
        return Section("Convergence and fairness", text, plots)

    def _paired(self) -> Section:
        leaders = self._points["allocator"]
        table = analysis.paired_differences(self._scored, leaders)
        x_label = "Difference in sum rate (bit/s/Hz)"
        title = f"Against {plot_label(leaders[self._focus][-26:])}"
        title += f"\n{self._describe(self._focus, self._variables)}"
        plot = self._painter.intervals(
            title, x_label, self._ranked(table, self._focus), near_zero=True
        )
        blocks = tuple(
            Block(
                f"{self._describe(setting, self._variables)}: against {leader}",
                ["allocator", "difference", "from", "to"],
                [
                    [str(label), *(f"{x:+z.4f}".replace("+nan", "-") for x in line)]
                    for label, line in self._ranked(table, setting).iloc[1:].iterrows()
                ],
                [],
            )
            for setting, leader in leaders.items()
        )
        text = (
            "Each allocator's sum rate less that of the first in its table, draw by draw, with a "
            "95% interval. An interval that leaves out zero shows a real difference."
        )
        return Section("Paired differences", text, {"paired_differences": plot}, blocks)
