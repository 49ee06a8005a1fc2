"""What tables and plots both need to know of a study: its methods, settings and metrics."""

from collections.abc import Iterable
from functools import cached_property

import pandas as pd

from noma_opt.report.digits import count
from noma_opt.report.wording import Wording
from noma_opt.study.sources.suite_families import suite_of
from noma_opt.study.store.columns import SETTING_COLUMNS
from noma_opt.study.summary.axes import label_columns
from noma_opt.study.summary.lineup import line_up
from noma_opt.study.summary.summary import LINE, count_draws, count_faults, ranking
from noma_opt.study.tracks import leading_track
from noma_opt.study.tracks.metric import has_gaps
from noma_opt.study.tracks.track import Layout

SUITE_FIGURES = ("solved", "relative_gap", "shifted_time_s")  # which also rank its methods


class Overview:
    """Lined-up rows. A metric is averaged when it is first asked for."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.scored = scored = line_up(rows)
        self.track = leading_track(scored)
        # One line a setting.
        points = scored.drop_duplicates("setting").set_index("setting").sort_index()
        self.points = points[[*label_columns(scored), *SETTING_COLUMNS, "run"]]
        self.counts = count_draws(scored, LINE).groupby("setting").first()
        self.words = Wording(self.points)
        self.swept = self.words.swept
        self.noun = "draw" if self.points["problem_source"].eq("channels").all() else "problem"
        self.has_gaps = has_gaps(scored)
        self.layout = self.track.layout(scored)
        self.is_suite = (
            self.points["problem_source"].eq("suite").all() and not self.layout.is_pooled
        )
        self.suite = suite_of(self.points["family"])
        if self.is_suite:
            self.layout = self._of_suite(self.layout)
        # With weights in only some settings, the longer label is that of the weighted sum rate.
        named = self.points.loc[self.points["objective_label"].str.len().idxmax()]
        words = {"objective": named["objective_label"], "unit": named["objective_unit"]}
        applying = (metric for metric in self.track.metrics() if metric.applies(scored))
        self.metrics = {it.name: it.worded(case=self.noun, **words) for it in applying}
        self._estimates: dict[tuple[str, bool], pd.DataFrame] = {}

    def _of_suite(self, layout: Layout) -> Layout:
        """Values do not compare across families. Papers on learning publish them all the same."""
        figures = [*["objective_value"] * (self.suite == "learning"), *SUITE_FIGURES]
        figures += ["decoded_outage"] * ("decoded_outage" in layout.table)
        return layout._replace(sweep=figures, plots=["gap"], legend=[])

    def estimate(self, name: str, *, pooled: bool = False) -> pd.DataFrame:
        """Return a metric's average for each setting and method, or over all the settings."""
        if (name, pooled) not in self._estimates:
            by = ["allocator"] if pooled else LINE
            self._estimates[name, pooled] = self.metrics[name].estimate(self.scored, by)
        return self._estimates[name, pooled]

    @cached_property
    def ranked(self) -> dict[int, list[str]]:
        """Each setting's methods, best first."""
        found: dict[int, list[str]] = {}
        for setting, label in ranking(self.scored, self.track.rank_by, LINE):
            found.setdefault(setting, []).append(label)
        return found

    @cached_property
    def allocators(self) -> list[str]:
        """All the methods, by their mean rank in the settings that have a feasible draw."""
        if self.is_suite:
            return list(ranking(self.scored, SUITE_FIGURES, ["allocator"]))
        ranks: dict[str, list[int]] = {label: [] for own in self.ranked.values() for label in own}
        for setting in self.counts.index[self.counts["feasible_draws"] > 0]:
            for rank, label in enumerate(self.ranked[setting]):
                ranks[label].append(rank)
        return sorted(ranks, key=lambda label: sum(ranks[label]) / max(1, len(ranks[label])))

    @cached_property
    def faults(self) -> pd.DataFrame:
        """The count of each kind of fault, by setting and method."""
        return count_faults(self.scored, LINE)

    @cached_property
    def flags(self) -> pd.DataFrame:
        """Whether a method is ever ``invalid`` where it could be valid, or is ``repaired``."""
        scored = self.scored
        found = {
            "invalid": scored["problem_feasible"] & ~scored["feasible"],
            "repaired": scored["moved_for"] == "repair",
        }
        is_ranked = bool(self.track.rank_by)  # otherwise other figures say more than a flag would
        return (pd.DataFrame(found) & is_ranked).groupby([scored[key] for key in LINE]).any()

    def flagged(self, flag: str, settings: Iterable[int] | None = None) -> list[str]:
        """Return the methods that have a flag in any of these settings, or of all."""
        flags = self.flags[flag]
        raised = flags[flags].index
        raised = raised if settings is None else raised[raised.isin(list(settings), level=0)]
        return [label for label in self.allocators if label in raised.get_level_values(1)]

    @property
    def draws_text(self) -> str:
        """The number of draws in a setting, in words."""
        draws = self.counts["draws"]
        return f"{draws.min():,} to " * (draws.nunique() > 1) + count(draws.max(), self.noun)

    @cached_property
    def focus(self) -> int:
        """The setting to show where there is room for one: the most feasible, then the middle."""
        solvable = self.counts["feasible_draws"]
        fullest = solvable.index[solvable == solvable.max()]
        return int(fullest[len(fullest) // 2])

    @cached_property
    def unproved(self) -> pd.Series:
        """For each setting, the feasible draws in which ``global`` did not close its bound."""
        has_tried = self.scored["tried"].groupby(self.scored["setting"]).any()
        return self.counts["uncertified_draws"].where(has_tried, 0)

    @property
    def gap_target(self) -> str:
        """What the gaps are measured to."""
        left_open = self.counts["uncertified_draws"].sum()
        if not self.has_gaps or 0 < left_open == self.counts["feasible_draws"].sum():
            return "the best answer found"
        if left_open:
            return "the proved bound or, where that is not closed, the best answer found"
        return "the proved bound"
