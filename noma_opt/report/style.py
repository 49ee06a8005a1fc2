"""One look for every plot: an IEEE column, with curves that can be told apart in grey print."""

import io
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

COLUMN_INCHES = 3.5
TEXT_POINTS = 8
DASHES = ("-", (0, (1, 1.2)), (0, (4, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (3, 1.2, 1, 1.2, 1, 1.2)))
FILLS = ("none", "full", "left")  # of markers

# A colour and a marker. The built-in allocators and schemes own the first ones, in every study.
_LOOKS = (
    *(("#000000", "o"), ("#0173b2", "s"), ("#d55e00", "^"), ("#029e73", "v"), ("#cc78bc", "D")),
    *(("#ca9161", "<"), ("#56b4e9", ">"), ("#591e71", "p"), ("#12711c", "h"), ("#999933", "d")),
    *(("#de8f05", "P"), ("#8c0800", "X"), ("#592f0d", "8"), ("#777777", "H")),
    *(("#f0509b", (4, 1, 0)), ("#3fbf3f", (6, 1, 0)), ("#4b5d73", (3, 1, 0))),
    *(("#e69f00", "D"), ("#c44e00", "v"), ("#aa3377", "p"), ("#663300", "d"), ("#0055cc", "^")),
    *(("#117733", "<"), ("#33bbee", ">"), ("#44aa99", "h"), ("#999900", "P"), ("#ff88aa", "X")),
    *(("#9988dd", "s"), ("#332288", "o"), ("#555555", "s")),
    *(("#e6194b", "*"), ("#7b4fe0", "X"), ("#00868b", "P"), ("#001c7f", "H"), ("#a23582", "d")),
    ("#6b8e00", "p"),
)
_OWNERS = (
    *("global", "fast", "kkt-newton", "equal", "fixed", "fractional", "scaled-floor", "slsqp"),
    *("cvxpy-gp", "cvxpy-sca", "kkt-bisection", "cvxpy-ecos", "cvxpy-clarabel", "cvxpy-scs"),
    *("wmmse", "greedy", "full-power"),
    *("noma", "noma-search", "noma-scheduled", "noma-joint", "scheduled", "sdma", "rsma", "oma"),
    *("oma-search", "mimo-oma", "beamspace-mimo", "beamspace-mimo-mmse", "fully-digital"),
)

_TEXTS = ("font.size", "axes.labelsize", "axes.titlesize", "figure.labelsize", "legend.fontsize")
_THEME: Any = {
    **dict.fromkeys(("figure.facecolor", "axes.facecolor"), "white"),
    **dict.fromkeys(("axes.grid", "axes.axisbelow"), True),
    **dict.fromkeys(("xtick.bottom", "xtick.top", "ytick.left", "ytick.right"), False),
    **{f"axes.spines.{side}": True for side in ("left", "right", "top", "bottom")},
    **dict.fromkeys((*_TEXTS, "xtick.labelsize", "ytick.labelsize"), TEXT_POINTS),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), "black"),
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # like Times, and both come with Matplotlib
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "pdf.fonttype": 42,  # TrueType, because IEEE's PDF check refuses Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "noma_opt",
    "savefig.bbox": "standard",  # a tight box would change the width
    "savefig.dpi": 300,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.edgecolor": "0.2",
    "grid.color": "0.88",
    "grid.linestyle": "-",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "xtick.major.pad": 0,
    "ytick.major.pad": 0,
}


@contextmanager
def themed() -> Iterator[None]:
    """Apply the theme without changing the caller's own Matplotlib settings."""
    with mpl.rc_context(_THEME), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        yield


class ColumnFigure(Figure):
    """Keeps the theme when it is saved later: Matplotlib chooses ticks and font types only then.

    ``caption`` says what a reader must know of the figure. It is not drawn.
    """

    caption = ""

    def explain(self, *sentences: str) -> None:
        """Add to the caption whatever it does not say yet."""
        for sentence in sentences:
            if sentence not in self.caption:
                self.caption = f"{self.caption} {sentence}".strip()

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with themed():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=170)  # a notebook that has not imported pyplot


def line_style(index: int) -> dict[str, Any]:
    """Return a colour, a marker and a dash pattern, each of which alone tells neighbours apart."""
    colour, marker = _LOOKS[index % len(_LOOKS)]
    return {
        "color": colour,
        "marker": marker,
        "linestyle": DASHES[(index + index // len(_LOOKS)) % len(DASHES)],
        "fillstyle": "none",
        "markeredgewidth": 0.7,
    }


def styles_by_name(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each name its own style. That follows from the name, unless another has taken it."""
    names = sorted(names)
    places = {name: _OWNERS.index(name) for name in names if name in _OWNERS}
    spare = list(range(len(_OWNERS), len(_LOOKS)))
    for name in (name for name in names if name not in places):
        first = spare[zlib.crc32(name.encode(errors="replace")) % len(spare)]
        choices = (first, *spare, *range(len(_LOOKS) + len(names)))
        places[name] = next(place for place in choices if place not in places.values())
    return {name: line_style(place) for name, place in places.items()}


def figure_bytes(figure: Figure, form: str, dpi: int = 300) -> bytes:
    """Render a figure, with no date in it, so that the same data gives the same file."""
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    with io.BytesIO() as buffer:
        figure.savefig(buffer, format=form, dpi=dpi, metadata=undated)
        return buffer.getvalue()
