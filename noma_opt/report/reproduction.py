"""Draw the paper's figures and the fair comparison's, and write up the verdicts."""

from collections.abc import Iterator
from pathlib import Path

from noma_opt.paper.claims import comparisons, mean_rates, paper_claims, superposed_rate
from noma_opt.paper.estimates import percentage
from noma_opt.paper.figures import OUTAGE, PaperFigure, fair_figures, paper_figures
from noma_opt.paper.simulation import Simulation
from noma_opt.paper.studies import FLOOR, FLOOR_SNR_DB
from noma_opt.paper.verdicts import RULE, oma_in_slots, scheme_lines, unsettled_draws, verdicts
from noma_opt.report.chart import BACKDROP, Curve, chart
from noma_opt.report.formats import markdown_table
from noma_opt.report.latex import latex_figure
from noma_opt.report.scales import Axis
from noma_opt.report.style import ColumnFigure, figure_bytes, line_style
from noma_opt.report.written import ReportFiles
from noma_opt.support.terminal import Terminal

_X_LABELS = {
    "snr_db": "SNR (dB)",
    "users": "Number of users K",
    "rf_chains": "RF chains",
    "iteration": "Iteration",
    "user": "User, from lowest rate to highest",
}
# Each scheme's label and line style. A rival keeps its style from the paper's figures to ours.
_SCHEMES = {
    "noma-p1": ("NOMA, P1 (strongest user)", 0),
    "noma-p2": ("NOMA, P2 (SVD)", 7),
    "fully-digital": ("Fully digital MIMO", 1),
    "beamspace-mimo": ("Beamspace MIMO", 2),
    "mimo-oma": ("MIMO-OMA", 3),
    "beamspace-mimo-water-filling": ("Beamspace MIMO, water-filling", 4),
    "mimo-oma-water-filling": ("MIMO-OMA, water-filling", 5),
    "beamspace-mimo-mmse": ("Beamspace MIMO, MMSE", 6),
    "noma-search": ("NOMA, searched groups", 14),
    "noma": ("NOMA, paper's groups", 0),
    "oma-search": ("OMA, searched groups", 8),
    "oma": ("OMA, paper's groups", 3),
}


def write_reproduction(run: Simulation, folder: Path) -> str:
    """Write each figure as PNG, PDF, CSV and LaTeX, and ``claims.md``, whose text is returned."""
    files = ReportFiles(folder)
    figures = paper_figures(run) | fair_figures(run)
    for name, data in figures.items():
        files.write(f"{name}.csv", data.table.to_csv(index=False, lineterminator="\n"))
    with Terminal().progress("Figures", len(figures)) as advance:
        captions = []
        for name, data in figures.items():
            figure = _draw(data)
            for form in ("png", "pdf"):
                files.write(f"{name}.{form}", figure_bytes(figure, form))
            files.write(f"{name}.tex", latex_figure(f"{name}.pdf", figure.caption))
            captions.append((name, figure.caption))
            advance(1)
    sections = [*_paper_sections(run), *_fair_sections(run)]
    sections += ["## The figures", markdown_table(["file", "caption"], captions)]
    claims = "\n\n".join(sections) + "\n"
    files.write("claims.md", claims)
    files.finish(remove_stale=False)
    return claims


def _draw(data: PaperFigure) -> ColumnFigure:
    x = data.table.columns[1]
    is_outage = data.y_label == OUTAGE
    curves = []
    for scheme, series in data.table.groupby("scheme", sort=False):
        label, place = _SCHEMES[scheme]
        mean, *ends = (series[y] / (100 if is_outage else 1) for y in ("mean", "ci_low", "ci_high"))
        curves.append(Curve(label, series[x], mean, line_style(place), *ends))
    if data.floor is not None:
        curves.append(
            Curve("Minimum rate", data.table[x].agg(["min", "max"]), data.floor, BACKDROP)
        )
    across = Axis(_X_LABELS[x], "decibels" if x == "snr_db" else "measured")
    scale = "outage" if is_outage else "linear" if x == "iteration" else "from zero"
    return chart(curves, across, Axis(data.y_label, scale), [f"{data.caption}."])


def _paper_sections(run: Simulation) -> list[str]:
    header = ["claim", "the paper", "ours", "verdict"]
    cell = run.deployment
    decoded = percentage(run.samples["decoded outage",] > 0)
    rates = [(scheme, rate.show("")) for scheme, rate in mean_rates(run).items()]
    return [
        f"# The paper's claims under {cell.name}",
        *cell.notes,
        f"{run.draws} draws, seed {run.seed}, {cell.antennas} antennas and {cell.users} users "
        "unless stated. Brackets are 95% intervals: Wilson's for shares, else a paired bootstrap. "
        "A claimed gain *holds* inside the interval, is *exceeded* under it and *fails* above it. "
        "The SNR gain is the mean at NOMA's rates for 5, 10 and 15 dB. As in the paper, NOMA's "
        "rates take decoding for granted (assumed SIC) until the comparison on equal terms.",
        f"## Against reference schemes with {run.policy} power",
        markdown_table(header, paper_claims(run)),
        f"With that minimum rate, the decoded outage of Algorithm 1 is {decoded.show('%')}. It "
        "counts the infeasible draws, and those in which a user misses the minimum rate because a "
        "cancellation fails.",
        "## Against reference schemes that water-fill",
        markdown_table(header, comparisons(run, "-water-filling")),
        "## Spectrum efficiency at 10 dB",
        markdown_table(["scheme", "bit/s/Hz"], rates),
        "Figures 2 to 7 have no minimum rate, so they are no test of superposition: of NOMA's sum "
        f"rate, all but the best-served user of each beam get {superposed_rate(run).show('', 2)}.",
    ]


def _fair_sections(run: Simulation) -> Iterator[str]:
    yield "## On equal terms"
    yield (
        f"At {FLOOR_SNR_DB} dB, every scheme must give every user {FLOOR:g} bit/s/Hz; a draw in "
        "which it cannot is an *outage*. Every scheme's powers are optimised, and so are OMA's "
        "shares of the band. NOMA's rates are decodable (adaptive SIC). `oma-search` uses the "
        "groups that the search found for NOMA. All zero-force, but for `beamspace-mimo-mmse`. "
        f"{RULE}"
    )
    yield (
        "All rates here are audited, but for OMA's, whose users are taken to hear other beams at "
        f"their mean power, as when sub-bands hop.{oma_in_slots(run)}"
    )
    yield (
        "These rivals serve every user at once. A base station would schedule them, which "
        "`noma-opt compare --schemes noma-search scheduled` compares."
    )
    for setting in run.deployment.judged:
        chains = f", {setting.rf_chains} RF chains" if setting.rf_chains else ""
        yield f"### {setting.antennas} antennas, {setting.users} users{chains}"
        header = ["scheme", "sum rate where it serves (bit/s/Hz)", "outage", "RF chains"]
        yield markdown_table(header, scheme_lines(run, setting))
        header = ["scheme", "against", "sum rate", "outage", "energy efficiency"]
        yield markdown_table(header, verdicts(run, setting))
    count = unsettled_draws(run)
    if count:
        yield (
            f"OMA's optimiser did not settle on {count} problems of the sweeps. There every user "
            "gets its minimum rate alone, which understates OMA."
        )
