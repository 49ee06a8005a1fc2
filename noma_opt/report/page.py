"""Write the HTML report, with its plots as PDF and its table as LaTeX."""

import base64
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from noma_opt.files.atomic import make_folder, write_bytes, write_text
from noma_opt.report.figures import folder_sections
from noma_opt.report.formats import latex
from noma_opt.report.notes import decoding_warning, legend
from noma_opt.report.overview import Overview
from noma_opt.report.style import figure_bytes, themed
from noma_opt.report.suite_table import suite_legend
from noma_opt.report.tables import main_tables, setting_tables
from noma_opt.study.results.load import Results
from noma_opt.study.results.store import RunFolder


def write_page(results: Results, store: RunFolder) -> None:
    """Write ``report.html``, ``table.tex`` and ``plots/``."""
    study = Overview(results.rows)
    printed, footnotes = main_tables(results, study)
    write_text(store.path / "table.tex", latex(printed, footnotes))
    make_folder(store.path / "plots")

    def save(name: str, figure: Figure) -> str:
        write_bytes(store.path / "plots" / f"{name}.pdf", figure_bytes(figure, "pdf"))
        figure.set_layout_engine("none")  # laid out once already
        return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()

    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    warning, where = _decoding(study)
    with themed():
        page = template.render(
            manifest=results.manifest,
            study=study,
            suite=(printed[0], suite_legend(study)) if study.is_suite else None,
            tables=setting_tables(results, study),
            legend=legend(study),
            warning=warning,
            where=where,
            left_out=len(results.rows) - len(study.scored),
            sections=folder_sections(study, store),
            save=save,
        )
    write_text(store.path / "report.html", page)


def _decoding(study: Overview) -> tuple[str, str]:
    """Return the warning of the setting that loses most to decoding, and that setting."""
    lost = (study.points["decoded_outage"] - study.points["outage"]).fillna(0.0)
    for setting in lost.sort_values(ascending=False, kind="stable").index:
        if warning := decoding_warning(study, study.summary[study.summary["setting"] == setting]):
            return warning, study.describe(setting, study.swept)
    return "", ""
