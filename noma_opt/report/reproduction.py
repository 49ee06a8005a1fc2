"""Draw the paper's figures and write up its claims."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noma_opt.files.atomic import write_bytes, write_text
from noma_opt.paper.claims import Claim, fair_claims, mean_rates, paper_claims
from noma_opt.paper.figures import PaperFigure, paper_figures
from noma_opt.paper.simulation import Simulation
from noma_opt.report.style import (
    AXIS_LABELS,
    draw_band,
    figure_bytes,
    finish,
    line_style,
    new_axes,
    themed,
)
from noma_opt.report.tables import markdown_table

_SCHEMES = {
    "noma-p1": "NOMA, P1 (strongest user)",
    "fully-digital": "Fully digital MIMO",
    "beamspace-mimo": "Beamspace MIMO",
    "mimo-oma": "MIMO-OMA",
    "beamspace-mimo-water-filling": "Beamspace MIMO, water-filling",  # fifth, so dashed
    "noma-p2": "NOMA, P2 (SVD)",
}


def write_reproduction(run: Simulation, folder: Path) -> str:
    """Write each figure as PNG, PDF and CSV, and ``claims.md``, whose text is returned."""
    with themed():
        for name, data in paper_figures(run).items():
            write_text(folder / f"{name}.csv", data.table.to_csv(index=False, lineterminator="\n"))
            figure = _draw(data)
            for form in ("png", "pdf"):
                write_bytes(folder / f"{name}.{form}", figure_bytes(figure, form))
    claims = _claims_page(run)
    write_text(folder / "claims.md", claims)
    return claims


def _draw(data: PaperFigure) -> Figure:
    x = data.table.columns[1]
    figure, axes = new_axes(AXIS_LABELS[x], data.y_label)
    for scheme, series in data.table.groupby("scheme", sort=False):
        style = line_style(list(_SCHEMES).index(scheme))
        if scheme == "noma-p2":
            style |= {"linestyle": ":", "marker": "x", "markersize": 9}  # it lies on top of P1
        draw_band(axes, series[x], series, _SCHEMES[scheme], style)
    if data.floor is not None:
        axes.axhline(data.floor, color="black", linestyle="--", linewidth=1, label="Floor")
    if x != "iteration":
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 5, 10]))
    return finish(figure)


def _claims_page(run: Simulation) -> str:
    def table(claims: list[Claim]) -> str:
        return markdown_table(["claim", "the paper", "ours", "verdict"], claims)

    rates = [(scheme, rate.show("")) for scheme, rate in mean_rates(run).items()]
    sections = [
        f"# The paper's claims under the `{run.model}` channel model",
        f"{run.draws} draws, seed {run.seed}, 256 antennas and 32 users unless stated. Brackets "
        "are 95% intervals: Wilson's for shares, else a paired bootstrap. A claimed gain *holds* "
        "inside the interval, is *exceeded* under it and *fails* above it. The SNR gain is the "
        "mean at NOMA's rates for 5, 10 and 15 dB.",
        f"## Against reference schemes with {run.policy} power",
        table(paper_claims(run)),
        "## Against reference schemes that water-fill",
        table(fair_claims(run)),
        "## Spectrum efficiency at 10 dB",
        markdown_table(["scheme", "bit/s/Hz"], rates),
    ]
    return "\n\n".join(sections) + "\n"
