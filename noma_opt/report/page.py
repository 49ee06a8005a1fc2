"""Write the HTML report, with its plots as PDF and its table as LaTeX."""

import base64
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from noma_opt.files.atomic import make_folder, write_bytes, write_text
from noma_opt.report.sections import Sections
from noma_opt.report.style import figure_bytes, themed
from noma_opt.report.tables import LEGEND, latex, make_blocks
from noma_opt.study.results.load import Results
from noma_opt.study.results.store import RunFolder
from noma_opt.study.results.summary import summarise


def write_page(results: Results, store: RunFolder) -> None:
    """Write ``report.html``, ``table.tex`` and ``plots/``."""
    manifest, summary = results.manifest, summarise(results.rows)
    blocks = make_blocks(results, summary)
    write_text(store.path / "table.tex", latex(blocks, [*manifest.notes, LEGEND]))
    make_folder(store.path / "plots")

    def save(name: str, figure: Figure) -> str:
        write_bytes(store.path / "plots" / f"{name}.pdf", figure_bytes(figure, "pdf"))
        figure.set_layout_engine("none")  # laid out once already
        return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()

    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    compared = int(summary.drop_duplicates("setting")["draws"].sum())
    with themed():
        page = template.render(
            manifest=manifest,
            blocks=blocks,
            legend=LEGEND,
            compared=compared,
            left_out=len(results.rows) - compared * len(set(summary["allocator"])),
            sections=list(Sections(results, summary, store))
            if summary["feasible_draws"].any()
            else [],
            save=save,
        )
    write_text(store.path / "report.html", page)
