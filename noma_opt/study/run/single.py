"""Solve one matrix: a study of one draw and one allocator, and its one row in full."""

from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.audit import audit_power, true_rates
from noma_opt.files.problem_set_layout import optional_terms
from noma_opt.power_limits import loads
from noma_opt.problem import Problem
from noma_opt.radio.link import Link
from noma_opt.study.run.coordinator import fill_store
from noma_opt.study.run.race import methods_of, source_of
from noma_opt.study.settings import Settings
from noma_opt.study.sources.gains import GainSource
from noma_opt.study.sources.radio import Linked, RadioGrid
from noma_opt.study.store.columns import SCHEMA
from noma_opt.study.store.folder import Store
from noma_opt.study.tracks.track import Row
from noma_opt.study.variables import VARIABLES
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_DRAWS
from noma_opt.support.terminal import Terminal


def _one_draw(settings: Settings, draw: int | None, terminal: Terminal) -> GainSource | RadioGrid:
    source = source_of(replace(settings, draws=1, all_users=True))
    assert isinstance(source, GainSource | RadioGrid)
    held = source.held_draws
    if draw is None and (held or 1) > 1:
        for note in source.notes:  # what was taken for draws may be something else
            terminal.say(note)
        raise InputError(f"The file holds {held} draws. Pick one with --draw, from 0.")
    source.first_draw = check_count("draw", draw or 0, 0, (held or MAX_DRAWS) - 1)
    source.draws = source.first_draw + 1
    source.timed = False
    return source


def solve_one(settings: Settings, draw: int | None, terminal: Terminal) -> dict[str, Any]:
    """Return a solution's fields; only ``status`` and ``message`` if there is no answer."""
    source = _one_draw(settings, draw, terminal)
    store = Store()
    fill_store(settings, source, methods_of(settings, source), store, terminal)
    (batch,) = store.batches(SCHEMA)
    (row,) = batch.to_pylist()
    for name in ("upper_bound", "budget_multiplier"):
        row[name] = np.nan if row[name] is None else row[name]
    moved = "The powers missed a constraint by rounding, and were moved." * bool(row["moved_for"])
    fields = {
        "allocator": row["allocator"],
        "status": row["status"],
        "message": " ".join(filter(None, [row["message"], moved, row["channel_note"]])),
    }
    if row["power"] is None:
        return fields
    if isinstance(source, GainSource):
        problem = source.problem(0, row["draw"])
        return fields | _solution(problem, row) | {"gains": problem.gains}
    linked = source.last_linked
    problem = linked.demands.problem(linked.link)
    radio = _radio(source, linked.link, row) | _truth(source, linked, problem, row)
    return fields | _solution(problem, row) | radio


def _solution(problem: Problem, row: Row) -> dict[str, Any]:
    audit = audit_power(problem, row["power"])
    return {
        "user": np.arange(problem.users),
        "beam": problem.beam,
        "sic_position": audit.sic_position,
        "power": np.array(row["power"]),
        "rate": audit.rates,
        "multiplier": np.array(row["rate_multipliers"] or [np.nan] * problem.users),
        **{name: row[name] for name in ("budget_multiplier", "sum_rate", "upper_bound")},
        **{name: row[name] for name in ("violations", "sic_valid", "iterations")},
        "noise": float(problem.noise[0]),
        "budget": problem.budget,
        **{name: row[name] for name in ("min_rate", "sic", "sic_residual")},
        "power_cap": row["power_cap"] or np.inf,
        "objective": problem.objective.name,
        "objective_label": problem.objective.label,
        "objective_unit": problem.objective.unit,
        "weights": np.array(getattr(problem.objective, "weights", None) or [1.0] * problem.users),
        "value": row["objective_value"],
        "decoded_rate": audit.decoded_rates,
        "decodes_floors": row["decodes_floors"],
        **_limits(problem, row),
    }


def _limits(problem: Problem, row: Row) -> dict[str, Any]:
    if problem.power_limits is None:
        return {}
    unknown = np.full(len(problem.power_limits.bound), np.nan)
    return {
        **optional_terms(problem),
        "limit_load": loads(problem.power_limits, problem.beam, np.array(row["power"])),
        "limit_multipliers": np.array(row["limit_multipliers"] or unknown),
    }


def _radio(source: RadioGrid, link: Link, row: Row) -> dict[str, Any]:
    channels = source.matrix(0, row["draw"])
    users = len(link.beam)
    pool = source.pools.get((len(channels), row["planar"]))
    return {
        "user": pool.columns(users, row["draw"]) if pool else np.arange(users),
        **_precoder(link),
        **{
            name: row[name]
            for name in ("planar", "front_end")
            if row[name] != VARIABLES[name].default
        },
        "channels": channels,
        "grouping": row["grouping"],
        "rf_chains": row["rf_chains_used"],
        "energy_efficiency": np.nan if link._doubt else row["energy_efficiency"],
    }


def _precoder(link: Link) -> dict[str, Any]:
    analog = link.offer.slot_stage(link.lens_beams)
    if analog is not None and link._own_chains:  # a user's precoder does not show its two factors
        return {"precoder": link.antenna_weights}
    if analog is not None:
        return {"precoder": link.antenna_weights, "analog": analog, "digital": link.precoder}
    return {
        "lens_beam": link.lens_beams[link.beam],
        "precoder": link.antenna_weights,
        "beamspace_precoder": link.precoder,
        "lens_beams": link.lens_beams,
    }


def _truth(source: RadioGrid, linked: Linked, problem: Problem, row: Row) -> dict[str, Any]:
    if linked.true_gains is None:
        return {}
    estimate = source.estimate(source.matrix(0, row["draw"]), row["draw"])
    names = ("csi_error_db", "outage_target", "true_sum_rate", "true_min_rate", "user_outage")
    return {
        **{name: row[name] for name in names if row[name] is not None},
        "true_rate": true_rates(problem, linked.true_gains, row["power"]),
        "true_channels": estimate.true_channels(row["csi_error_db"]),
    }
