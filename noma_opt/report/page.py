"""Write the HTML report, with its plots as PDF, and their captions and its table as LaTeX."""

import base64
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from noma_opt.report import notes
from noma_opt.report.figures import Figures
from noma_opt.report.formats import Block
from noma_opt.report.latex import latex_figure
from noma_opt.report.overview import Overview
from noma_opt.report.plots import Plotter, overview_of
from noma_opt.report.results import main_tables, paper_table, title
from noma_opt.report.style import figure_bytes
from noma_opt.report.tables import cells, listing
from noma_opt.report.written import ReportFiles
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import Results
from noma_opt.study.store.manifest import Manifest
from noma_opt.study.summary.analysis import paired_differences
from noma_opt.support.atomic import make_folder
from noma_opt.support.terminal import Terminal


def write_page(results: Results, store: RunFolder, files: ReportFiles) -> None:
    """Write ``report.html``, ``table.tex`` and ``plots/``."""
    study = overview_of(results.rows)
    manifest = results.manifest
    files.write("table.tex", paper_table(study, manifest))
    make_folder(store.path / "plots")
    figures = Figures(Plotter(study), store)
    plots = {}
    with Terminal().progress("Plots", len(figures.reported)) as advance:
        for name in figures.reported:
            figure = figures[name]
            files.write(f"plots/{name}.pdf", figure_bytes(figure, "pdf"))
            files.write(f"plots/{name}.tex", latex_figure(f"plots/{name}.pdf", figure.caption))
            plots[name] = {"image": _image(figure), "caption": figure.caption}
            advance(1)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    shown = dict.fromkeys([*study.layout.table, *study.layout.sweep, *study.layout.details])
    page = template.render(
        manifest=manifest,
        study=study,
        blocks=main_tables(study, manifest, in_full=True),
        meanings=[study.metrics[name].meaning for name in shown],
        plots=plots,
        other_plots=[name for name in figures if name not in plots],
        paired=_paired(study),
        details=_details(study, manifest) if study.swept else [],
        left_out=len(results.rows) - len(study.scored),
        changed=[label for label, versions in manifest.methods.items() if versions[1:]],
        settings=_settings(study, manifest),
    )
    files.write("report.html", page, replace_unlisted=True)


def _image(figure: Figure) -> str:
    figure.set_layout_engine(None)  # laid out already; with "none" it would still be drawn twice
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _details(study: Overview, manifest: Manifest) -> list[Block]:
    """Return each setting's own table, with every column."""
    metrics = [*study.layout.table, *study.layout.details]
    return [
        listing(study, metrics, setting)._replace(
            title=title(study, manifest, [setting]),
            notes=notes.findings(study, [setting], in_full=True),
        )
        for setting in study.points.index
    ]


def _paired(study: Overview) -> list[Block]:
    """Return how far each method is behind the best one of each setting, on the same draws."""
    solvable = study.counts.index[study.counts["feasible_draws"] > 0]
    leaders = {setting: study.ranked[setting][0] for setting in solvable if study.track.rank_by}
    table = paired_differences(study.scored, study.metrics["objective_value"], leaders)
    blocks = []
    for setting, leader in leaders.items():
        if others := study.ranked[setting][1:]:
            shortfalls = cells(study, "objective_value", table.loc[setting].loc[others], True)
            where = study.words.describe(setting, study.swept)
            heading = f"{where}: against {leader}".removeprefix(": ")
            blocks.append(
                Block.of_columns(heading, {study.track.noun: others, "shortfall": shortfalls})
            )
    return blocks


def _settings(study: Overview, manifest: Manifest) -> dict[str, Any]:
    known = [name for name in manifest.axes if study.points[name].notna().any()]
    swept = {name: list(study.words.value_texts(name).unique()) for name in known}
    found = swept | manifest.settings | {"draws": study.draws_text, "methods": study.allocators}
    return {name: value for name, value in found.items() if value is not None}
