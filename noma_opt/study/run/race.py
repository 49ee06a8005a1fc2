"""From a study's settings to what it races: the source of its cases, and its methods."""

from dataclasses import replace
from pathlib import Path

from noma_opt.study.methods.functions import SandboxedFunction
from noma_opt.study.methods.method import Method, make_methods
from noma_opt.study.settings import Settings
from noma_opt.study.sources.choice import make_source
from noma_opt.study.sources.source import Source
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.summary.names import OWN_NAMES
from noma_opt.study.tracks import entered_tracks
from noma_opt.study.variables import VARIABLES
from noma_opt.support.errors import InputError


def source_of(settings: Settings) -> Source:
    """Return the source, as the study's tracks need it."""
    tracks = entered_tracks(settings)
    saved = None if settings.out is None else RunFolder(Path(settings.out)).saved()
    asked = settings if saved is None else replace(settings, usual_sic=saved.sic)
    source = make_source(asked, SandboxedFunction)
    for name in () if settings.labels is None else source.axes:
        if name in OWN_NAMES and name not in VARIABLES:
            raise InputError(f"{name} is already a column of the results; rename the label.")
    for track in tracks:
        source = track.source_for(source, settings)
    return source


def methods_of(settings: Settings, source: Source) -> list[Method]:
    """Return the methods that the settings name, or else their track's usual ones."""
    tracks = entered_tracks(settings)
    return [it for track in tracks for it in make_methods(track.specs(settings, source), track)]
