"""Which settings a study with schemes can honour."""

from noma_opt.study.plan.grid import sweep
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Source
from noma_opt.support.errors import InputError

# They shape the link that an allocator is given. A scheme chooses them itself.
LINK_VARIABLES = ("grouping", "precoder", "sic")
_BEAMS_PER_SLOT = (
    "The analog stage may change from slot to slot. A scheme's RF chains are the most that one "
    "slot uses. Its sum capacity is that of all the beams that any of its slots use."
)


def scheme_notes(settings: Settings, source: Source) -> list[str]:
    """Refuse what the study's schemes cannot honour, and return what its reader must know."""
    if settings.schemes is None:
        if settings.beams_per_slot:
            raise InputError("--beams-per-slot needs --schemes. An allocator has only one slot.")
        return []
    notes = [_BEAMS_PER_SLOT] if settings.beams_per_slot else []
    if not source.has_channels:
        raise InputError(
            "A scheme chooses its own precoder, so --schemes needs channels: a model's, or "
            "--channels. These problems hold only gains."
        )
    settings.refuse(["power_cap"], "is for allocators. Schemes have no cap on a user's power.")
    settings.refuse(
        ["beam_limit", "antenna_limit"], "is for allocators. Schemes keep only the total budget."
    )
    if settings.allocators is None:
        settings.refuse(
            ["grouping", "precoder"],
            "is for allocators. A scheme chooses its own groups and precoder, as noma-search does.",
        )
        if "assumed" in sweep("sic", settings.swept.get("sic")):
            raise InputError("--sic assumed is for allocators. A scheme's rates are all decodable.")
        if settings.repair:
            raise InputError("--repair is for allocators. A scheme's answer is never moved.")
        return notes
    flags = "--grouping, --precoder" + (", --sic and --repair" if settings.repair else " and --sic")
    notes += [
        f"The allocators compete as NOMA schemes, on the link that the study gives them. {flags} "
        "apply to them alone. The bound of global covers only that link, so the tables omit it."
    ]
    if any(point["sic"] == "assumed" for point in source.points):
        notes.append(
            "The allocators' rates take decoding for granted, and the schemes' do not. "
            "Give --sic adaptive to compare them on equal terms."
        )
    return notes
