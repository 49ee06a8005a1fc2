"""Pick the source that a study's settings name, and refuse the settings that it cannot use."""

import os

from noma_opt.study.settings import OPTIONS, SHAPING, Settings
from noma_opt.study.sources.gains import GainSource
from noma_opt.study.sources.listed import ProblemList
from noma_opt.study.sources.own_code import Loader
from noma_opt.study.sources.radio import RadioGrid
from noma_opt.study.sources.radio_channels import ChannelFileGrid, ChannelModelGrid
from noma_opt.study.sources.set_file import SetSource
from noma_opt.study.sources.source import Source
from noma_opt.study.sources.suite import Suite
from noma_opt.support.errors import InputError

_SOURCES = (ChannelModelGrid, ChannelFileGrid, GainSource, Suite, SetSource, ProblemList)
_NAMING = ("channel_model", "channels", "gains", "suite", "problems")  # each names a source


def make_source(settings: Settings, load: Loader | None = None) -> Source:
    """Return the source. ``load`` runs the user's own functions, if the settings have any."""
    kind = _kind(settings)
    for name in settings.given(*SHAPING):
        if name not in (*kind.accepts, "seed"):
            flag = OPTIONS[name].spelling
            takers = [other.title for other in _SOURCES if name in other.accepts]
            advice = f"It needs {' or '.join(takers) or 'the command score'}."
            if name in _NAMING:
                advice = "A study has only one source of problems."
            raise InputError(f"{flag} does not apply to {kind.title}. {advice}")
    return kind(settings, load) if issubclass(kind, RadioGrid) else kind(settings)


def _kind(settings: Settings) -> type[RadioGrid | GainSource | Suite | ProblemList]:
    if settings.gains is not None:
        return GainSource
    if settings.suite is not None:
        return Suite
    if settings.problems is not None:
        return SetSource if isinstance(settings.problems, str | os.PathLike) else ProblemList
    return ChannelModelGrid if settings.channels is None else ChannelFileGrid
