"""The kinds of race. No code outside this folder asks which one it has."""

from typing import TYPE_CHECKING, Any

from noma_opt.study.settings import Settings
from noma_opt.study.tracks.powers import Powers
from noma_opt.study.tracks.slots import Slots
from noma_opt.study.tracks.steps import Steps
from noma_opt.study.tracks.track import Track
from noma_opt.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Where tracks race together, the last one lays out the tables.
TRACKS: dict[str, type[Track]] = {track.name: track for track in (Powers, Steps, Slots)}


def entered_tracks(settings: Settings) -> list[Track]:
    """Return the tracks that a study's settings ask for, and refuse what they cannot honour."""
    kinds = [kind for kind in TRACKS.values() if settings.given(kind.switch)]
    claimed = {kind.kind.setting for kind in kinds}
    if not kinds or settings.given(*{Powers.kind.setting} - claimed):
        kinds.insert(0, Powers)
    for kind in TRACKS.values():
        if kind not in kinds:
            settings.refuse(kind.accepts, f"needs --{kind.switch}.")
    for kind in kinds:
        unused = [name for name in kind.ignores if all(name in each.ignores for each in kinds)]
        settings.refuse([*kind.refuses, *unused], kind.refusal)
    return [kind.of(settings) for kind in kinds]


def leading_track(rows: "pd.DataFrame") -> type[Track]:
    """Return the track that lays out the tables of these rows."""
    names = set(rows["track"].unique())
    if names - TRACKS.keys():
        raise InputError(f"The track {min(names - TRACKS.keys())} is not known. Upgrade noma_opt.")
    return [kind for name, kind in TRACKS.items() if name in names][-1]


def of_each_row(rows: "pd.DataFrame", attribute: str) -> Any:
    """Return a truth value of each row's track."""
    return rows["track"].isin([name for name in TRACKS if getattr(TRACKS[name], attribute)])
