"""The plots of a race on subproblems. A solver keeps its colour and marker at every tolerance."""

from typing import Any

import numpy as np
import pandas as pd

from noma_opt.report.escape import plot_label
from noma_opt.report.overview import Overview
from noma_opt.report.plots import Painter
from noma_opt.report.scales import log_scale, time_scale
from noma_opt.report.solver_names import Solver
from noma_opt.report.style import DASHES, ColumnFigure, finish, new_axes, styles_by_name
from noma_opt.study.results.residuals import residual_sizes


class SolverPainter(Painter):
    """Names a solver with its tolerance, which the dashes of its curve show."""

    def __init__(self, study: Overview) -> None:
        super().__init__(study)
        self._solvers = {label: Solver.of(label) for label in self.labels}
        self._styles = styles_by_name({solver.name for solver in self._solvers.values()})
        self._tolerances = list(dict.fromkeys(x.tolerance for x in self._solvers.values()))

    def name(self, label: str) -> str:
        return plot_label(str(self._solvers[label]))

    def style(self, label: str, /, **changes: Any) -> dict[str, Any]:
        name, tolerance = self._solvers[label]
        dashes = DASHES[self._tolerances.index(tolerance) % len(DASHES)]
        return self._styles[name] | {"linestyle": dashes} | changes

    def accuracy_against_time(self, rows: pd.DataFrame, column: str, x_label: str) -> ColumnFigure:
        """Draw a point for each solver and tolerance, and join those of one solver."""
        figure, axes = new_axes(x_label, "Largest residual (median)")
        errors = residual_sizes(rows).max(axis=1).groupby(rows["allocator"]).median()
        times = 1e3 * rows.groupby("allocator")[column].median()
        shown = [label for label in self.labels if np.isfinite(errors[label] + times[label])]
        for name in dict.fromkeys(self._solvers[label].name for label in shown):
            own = [label for label in shown if self._solvers[label].name == name]
            style: dict[str, Any] = self._styles[name] | {"linestyle": "-"}
            axes.plot(times[own], errors[own], label=plot_label(name), **style)
        time_scale(axes, times[shown])
        log_scale(axes, errors[shown])
        notes = []
        tolerances = list(filter(None, self._tolerances))
        if len(tolerances) > 1:
            notes.append(f"A line joins a solver's tolerances: {', '.join(tolerances)}.")
        left_out = [self.study.marked(label) for label in self.labels if label not in shown]
        if left_out:
            notes.append(f"No finite median, so not shown: {', '.join(left_out)}.")
        return finish(figure, notes)
