"""The race of whole schemes: each chooses the precoders, groups and slots of a `Downlink`.

The schemes are imported only inside functions, so that a study of allocators never loads them.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from noma_opt.allocator import Status
from noma_opt.registry import SCHEMES, handles
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Identity, Point, Source, WorkItem
from noma_opt.study.tracks.attempt import Attempt, plain_message
from noma_opt.study.tracks.powers import rules_of
from noma_opt.study.tracks.track import Case, Column, Finding, Judged, Kind, Layout, Track
from noma_opt.support.choices import LENS
from noma_opt.support.errors import InputError, check_count

if TYPE_CHECKING:
    import pandas as pd

    from noma_opt.study.tracks.metric import Metric

_ANALOG = "has an analog stage that the hardware cannot form"


@dataclass(frozen=True)
class Slots(Track):
    """A scheme with ``all_chains`` is there for reference, and the RF chains do not bind it."""

    beams_per_slot: bool = False
    all_chains: bool = False

    name = "slots"
    title = "Shoot-out of whole schemes"
    noun = "scheme"
    kind = Kind("scheme", "a scheme", "Scheme", "transmit")
    switch = "schemes"
    accepts = ("beams_per_slot",)
    refuses = ("power_cap", "beam_limit", "antenna_limit", "outage_target")
    ignores = ("grouping", "precoder", "repair")
    refusal = (
        "is for allocators. A scheme chooses its own groups and precoder, keeps only the total "
        "budget, has no margins, and is never repaired."
    )
    is_bounded = False  # nobody can say that no scheme serves a draw
    most_together = 1  # a downlink is large, and a scheme too slow to gain from the cache
    columns = (
        Column("is_scheme", bool, False),
        Column("slots_used", int),
        Column("sum_capacity", float),  # of the analog stage that the scheme used
        Column("claimed_sum_rate", float),  # by its own model, which the audit does not share
        Column("claim_converged", bool),  # whether that model's optimiser did
    )
    faults: ClassVar[Mapping[str, str]] = {
        "min_rate": "misses a minimum rate (C3)",
        "budget": "exceeds the budget (C2)",
        **dict.fromkeys(("shares", "split"), "has shares that add up to over 1"),
        "rf_chains": "uses too many RF chains",
        **dict.fromkeys(("span", "modulus", "phase_grid", "wiring"), _ANALOG),
    }

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(bool(settings.beams_per_slot))

    def identity(self) -> Identity:
        return {"beams_per_slot": True} if self.beams_per_slot else {}

    def source_for(self, source: Source, settings: Settings) -> Source:
        if not source.has_channels:
            raise InputError(
                "A scheme chooses its own precoder, so --schemes needs channels: a model's, or "
                "--channels. These problems hold only gains."
            )
        if settings.allocators is None and settings.given("sic") and _assumes(source):
            raise InputError("--sic assumed is for allocators. A scheme's rates are all decodable.")
        return source

    def notes(self, settings: Settings, source: Source) -> list[str]:
        notes = []
        if self.beams_per_slot:
            notes.append(
                "The analog stage may change from slot to slot. A scheme's RF chains are the most "
                "that one slot uses. Its sum capacity is that of all the beams that its slots use."
            )
        if settings.allocators is not None:
            notes.append(
                "The allocators compete as NOMA schemes, on the link that the study gives them. "
                "--grouping, --precoder, --sic and --repair apply to them alone. The bound of "
                "global covers only that link, so the tables omit it."
            )
        if settings.allocators is not None and _assumes(source):
            notes.append(
                "The allocators' rates take decoding for granted, and the schemes' do not. "
                "Give --sic adaptive to compare them on equal terms."
            )
        return notes

    def admit(self, built: Any, points: Sequence[Point]) -> Self:
        from noma_opt.schemes.scheme import require_front_end, require_weights

        name = SCHEMES.name_of(type(built))
        for objective in {point["objective"] for point in points}:
            if not handles(built, objective):
                raise InputError(
                    f"{name} does not handle the objective {objective}. It handles: "
                    f"{', '.join(built.handled_objectives)}."
                )
        if hasattr(built, "most_users"):
            users = max(point.get("users", 1) for point in points)
            check_count(f"The number of users for {name}", users, high=built.most_users)
        if "rf_chains" in getattr(built, "caveats", ()):
            return replace(self, all_chains=True)
        require_weights(built, points[0].get("weights"))
        for front_end in {point.get("front_end", LENS) for point in points}:
            require_front_end(built, front_end)
        return self

    def rehearse(self, source: Source) -> Sequence[Any]:
        from noma_opt.radio.channel import draw_channels
        from noma_opt.schemes import Downlink

        demands: dict[str, Any] = {"noise": 0.1, "min_rate": 0.2, "rf_chains": 2}
        rules = [{k: v for k, v in rule.items() if k != "sic"} for rule in rules_of(source)]
        return [Downlink(draw_channels(4, 3), **demands | rule) for rule in rules]

    def pose(self, source: Source, items: Sequence[WorkItem]) -> list[Case]:
        rules: dict[str, Any] = {"beams_per_slot": self.beams_per_slot}
        if self.all_chains:
            rules |= {"rf_chains": None, "front_end": LENS}
        known = {"problem_feasible": True, "is_scheme": True}
        posed = ((item.draw, *source.downlink(item, **rules)) for item in items)
        return [Case(draw, downlink, known, truth) for draw, downlink, truth in posed]

    def claim(self, method: Any, task: Any, result: Any) -> Attempt:
        from noma_opt.schemes.audit import checked_slots
        from noma_opt.schemes.scheme import Slot

        if result is None:
            proof = method.out_of_reach(task) if hasattr(method, "out_of_reach") else ""
            return Attempt(Status.INFEASIBLE.value, proof or "It cannot meet the minimum rates.")
        slots = []  # made anew, since the scheme's own may hold objects that only its process knows
        for vectors, groups, split, share, analog in checked_slots(task, result):
            sent = vectors * math.sqrt(task.budget)
            common: dict[str, Any] = {"common": sent[:, -1], "common_split": split}
            slots.append(Slot(sent[:, :-1], groups=groups, share=share, analog=analog, **common))
        claims = {}
        for name, kind in (("claimed_sum_rate", float), ("claim_converged", bool)):
            if hasattr(result, name):
                claims[name] = kind(getattr(result, name))
        note = plain_message(getattr(result, "note", ""))
        return Attempt(Status.HEURISTIC.value, note, slots, claims)

    def judge(self, cases: Sequence[Case], attempts: Sequence[Attempt]) -> list[Judged]:
        from noma_opt.study.tracks.slots_audit import judge_slots

        answered = (place for place, attempt in enumerate(attempts) if attempt.answer is not None)
        return [Judged.of_one(x, judge_slots(cases[x], attempts[x].answer)) for x in answered]

    def check(self, solve: Callable[[Any], Attempt], asked: Mapping[str, str]) -> Iterator[Finding]:
        from noma_opt.study.tracks.slots_contract import findings

        return findings(solve, asked["objective"], self.all_chains, asked["front_end"])

    @classmethod
    def metrics(cls) -> Sequence["Metric"]:
        from noma_opt.study.tracks.metric import Metric, where_answered
        from noma_opt.study.tracks.rate_metrics import RATE_METRICS

        meaning = (
            "No method carries more than the sum capacity of the analog stage that a scheme used. "
            "It is a mean over the {case}s that the scheme answered."
        )
        values = where_answered("sum_capacity")
        return (*RATE_METRICS, Metric("sum_capacity", "sum capacity", values, meaning, "bit/s/Hz"))

    @classmethod
    def layout(cls, scored: "pd.DataFrame") -> Layout:
        from noma_opt.study.tracks.rate_layout import rate_layout

        layout = rate_layout(scored, ["sum_capacity", "rf_chains_used"])
        account = (
            "Every scheme got the same channels. Its rates were recomputed from them, and "
            "rechecked against the budget, each user's minimum rate (C3), the slots' shares and "
            "the RF chains. Every draw counts as feasible, even one that no scheme serves."
        )
        return layout._replace(account=[account, *layout.account])


def _assumes(source: Source) -> bool:
    return any(point["sic"] == "assumed" for point in source.points)
