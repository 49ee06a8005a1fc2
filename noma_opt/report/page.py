"""Write the HTML report, with its plots as PDF, and their captions and its table as LaTeX."""

import base64
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from noma_opt.report.latex import latex_figure
from noma_opt.report.notes import decoding_warning, legend
from noma_opt.report.overview import Overview
from noma_opt.report.sections import Sections
from noma_opt.report.style import figure_bytes, themed
from noma_opt.report.tables import main_tables, paper_table, setting_tables
from noma_opt.report.written import ReportFiles
from noma_opt.study.results.load import Results
from noma_opt.study.results.store import RunFolder
from noma_opt.support.atomic import make_folder
from noma_opt.support.terminal import Terminal


def write_page(results: Results, store: RunFolder, files: ReportFiles) -> None:
    """Write ``report.html``, ``table.tex`` and ``plots/``."""
    study = Overview(results.rows)
    files.write("table.tex", paper_table(results, study))
    make_folder(store.path / "plots")
    with themed():
        sections = list(Sections(study, store))
        images = {}
        plots = {name: plot for section in sections for name, plot in section.plots.items()}
        with Terminal().progress("Plots", len(plots)) as advance:
            for name, plot in plots.items():
                files.write(f"plots/{name}.pdf", figure_bytes(plot.figure, "pdf"))
                source = latex_figure(f"plots/{name}.pdf", plot.figure.caption)
                files.write(f"plots/{name}.tex", source)
                if plot.on_page:
                    images[name] = _image(plot.figure)
                advance(1)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    blocks, footnotes = main_tables(results, study)
    page = template.render(
        manifest=results.manifest,
        study=study,
        blocks=blocks,
        footnotes=footnotes,
        details=setting_tables(results, study) if study.is_suite or study.is_sweep else {},
        legend=legend(study),
        warnings=decoding_warning(study, study.summary),
        left_out=len(results.rows) - len(study.scored),
        sections=sections,
        images=images,
    )
    files.write("report.html", page, replace_unlisted=True)


def _image(figure: Figure) -> str:
    figure.set_layout_engine("none")  # laid out once already
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()
