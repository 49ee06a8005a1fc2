"""The names of our own columns. Any other with one value in each setting is a user's label."""

from noma_opt.study.store.columns import COLUMNS, SAVED_VERSION
from noma_opt.study.store.old_formats import OLD_COLUMNS
from noma_opt.study.tracks import TRACKS

COUNTS = ["draws", "feasible_draws", "infeasible_draws", "uncertified_draws"]
COUNTS += ["rounded_draws", "repaired_draws"]
# `line_up` adds these.
SCORES = ["answered", "tried", "served", "best", "target", "loss", "certified"]


def interval_names(metric: str) -> list[str]:
    """Return the columns of a summary that hold a metric's interval."""
    prefix = "" if metric == "sum_rate" else f"{metric}_"
    return [f"{prefix}ci_low", f"{prefix}ci_high"]


_METRICS = [it for track in TRACKS.values() for it in track.metrics() if it.in_summary]
OWN_NAMES = {"setting", "run", "note", *COLUMNS, *COUNTS, *SCORES, *(it.name for it in _METRICS)}
OWN_NAMES |= {SAVED_VERSION, *OLD_COLUMNS}
OWN_NAMES |= {name for it in _METRICS if it.has_interval for name in interval_names(it.name)}
