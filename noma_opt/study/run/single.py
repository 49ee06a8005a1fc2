"""Solve one channel matrix, by the same path that a study's draws take."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.audit import audit_power
from noma_opt.pairing.build import timed_link
from noma_opt.radio.energy import energy_efficiency
from noma_opt.radio.lens import to_antennas
from noma_opt.study.plan.radio import RadioGrid
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plugins.entrants import make_entrants
from noma_opt.study.run.coordinator import admit
from noma_opt.study.run.row_maker import Plan, RowMaker
from noma_opt.support.compiled import announce_compilation
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_DRAWS


def solve_one(settings: Settings, draw: int | None, say: Callable[[str], None]) -> dict[str, Any]:
    """Return a solution's fields; only ``status`` and ``message`` if there is no answer."""
    (entrant,) = make_entrants(settings.allocators)
    source = RadioGrid(replace(settings, draws=1), default_users=None)
    if draw is None and (source.held_draws or 1) > 1:
        raise InputError(f"The file holds {source.held_draws} draws. Pick one with --draw, from 0.")
    draw = check_count("draw", draw or 0, low=0, high=(source.held_draws or MAX_DRAWS) - 1)
    (point,), (recipe,), plan = source.points, source.recipes, Plan(source, settings.seed)
    for note in source.notes:
        say(note)
    with announce_compilation(say), closing(RowMaker(plan, [entrant])) as maker:
        admit(maker, plan, [entrant], lenient=False)
        channels = source.matrix(0, draw)
        link, _ = timed_link(channels, recipe.demands, **recipe.link)
        problem = recipe.demands.problem(link)
        result = maker.attempt(entrant, problem, draw)
    if result.traceback:
        say(result.traceback)
    fields: dict[str, Any] = {
        "allocator": entrant.label,
        "status": result.status,
        "message": f"{result.message} {link.note}".strip(),
    }
    if result.power is None:
        return fields
    audit = audit_power(problem, result.power)
    unknown, pool = np.full(problem.users, np.nan), source.pools.get(len(channels))
    chains, sent = len(link.lens_beams), max(audit.total_power, 0.0)
    return fields | {
        "user": pool.columns(problem.users, draw) if pool else np.arange(problem.users),
        "beam": link.beam,
        "lens_beam": link.lens_beams[link.beam],
        "sic_position": audit.sic_position,
        "power": result.power,
        "rate": audit.rates,
        "multiplier": unknown if result.rate_multipliers is None else result.rate_multipliers,
        "budget_multiplier": result.budget_multiplier,
        "sum_rate": audit.sum_rate,
        "upper_bound": result.upper_bound,
        "violations": " ".join(audit.violations),
        "sic_valid": audit.sic_valid,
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
        "value": audit.value,
        "decoded_rate": audit.decoded_rates,
        "decodes_floors": audit.decodes_floors,
        "rf_chains": chains,
        "energy_efficiency": energy_efficiency(audit.sum_rate, chains, sent),
    }
