"""Solve one channel matrix: a study of one draw and one allocator, and its one row in full."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from noma_opt.audit import audit_power
from noma_opt.radio.lens import to_antennas
from noma_opt.radio.link import Link
from noma_opt.study.plan.radio import RadioGrid
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import WorkItem
from noma_opt.study.results.rows import SCHEMA, Row
from noma_opt.study.results.store import Store
from noma_opt.study.run.coordinator import fill_store
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_DRAWS
from noma_opt.support.terminal import Terminal


class _OneDraw(RadioGrid):
    """One draw of one setting, whose link is kept."""

    timed = False
    link: Link

    def __init__(self, settings: Settings, draw: int | None) -> None:
        super().__init__(replace(settings, draws=1), default_users=None)
        if draw is None and (self.held_draws or 1) > 1:
            raise InputError(
                f"The file holds {self.held_draws} draws. Pick one with --draw, from 0."
            )
        self.first_draw = check_count("draw", draw or 0, 0, (self.held_draws or MAX_DRAWS) - 1)
        self.draws = self.first_draw + 1
        self.extra_columns = {
            "budget_multiplier": pa.float64(),
            "rate_multipliers": pa.list_(pa.float64()),
        }

    def _links(self, items: Sequence[WorkItem]) -> Iterator[tuple[Link, float]]:
        ((self.link, seconds),) = super()._links(items)
        yield self.link, seconds


def solve_one(settings: Settings, draw: int | None, terminal: Terminal) -> dict[str, Any]:
    """Return a solution's fields; only ``status`` and ``message`` if there is no answer."""
    source = _OneDraw(settings, draw)
    columns = [*SCHEMA.names, *source.extra_columns]
    store = Store(columns)
    fill_store(settings, source, store, terminal)
    (row,) = pa.concat_tables(store.tables(columns)).to_pylist()
    moved = "The powers missed a constraint by rounding, and were moved." * bool(row["moved_for"])
    fields = {
        "allocator": row["allocator"],
        "status": row["status"],
        "message": " ".join(filter(None, [row["message"], moved, row["channel_note"]])),
    }
    return fields if row["power"] is None else fields | _solution(source, row)


def _solution(source: _OneDraw, row: Row) -> dict[str, Any]:
    (point,), (recipe,), link, draw = source.points, source.recipes, source.link, row["draw"]
    problem, channels = recipe.demands.problem(link), source.matrix(0, draw)
    audit, pool = audit_power(problem, row["power"]), source.pools.get(len(channels))
    return {
        "user": pool.columns(problem.users, draw) if pool else np.arange(problem.users),
        "beam": link.beam,
        "lens_beam": link.lens_beams[link.beam],
        "sic_position": audit.sic_position,
        "power": np.array(row["power"]),
        "rate": audit.rates,
        "multiplier": np.array(row["rate_multipliers"] or [np.nan] * problem.users),
        **{name: row[name] for name in ("budget_multiplier", "sum_rate", "upper_bound")},
        **{name: row[name] for name in ("violations", "sic_valid")},
        "precoder": to_antennas(link.precoder, link.lens_beams, len(channels)),
        "beamspace_precoder": link.precoder,
        "lens_beams": link.lens_beams,
        "channels": channels,
        **{name: point[name] for name in ("noise", "budget", "min_rate", "sic", "sic_residual")},
        "power_cap": point["power_cap"] or np.inf,
        "grouping": point["grouping"],
        "objective": problem.objective.name,
        "objective_label": problem.objective.label,
        "objective_unit": problem.objective.unit,
        "weights": np.array(getattr(problem.objective, "weights", None) or [1.0] * problem.users),
        "value": row["objective_value"],
        "decoded_rate": audit.decoded_rates,
        "decodes_floors": row["decodes_floors"],
        "rf_chains": row["rf_chains_used"],
        "energy_efficiency": row["energy_efficiency"],
    }
