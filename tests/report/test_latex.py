"""The table for a paper."""

import re
import shutil
import subprocess

import pytest
from printed import CROWDED, SMALL, study, two_way_sweep

from noma_opt import run_study, write_report
from noma_opt.report.results import render


def test_the_latex_is_one_table_with_a_label_a_short_caption_and_no_advice():
    sweep = two_way_sweep()
    text = render(sweep, "latex")
    assert re.findall(r"\\begin{(table\*?)}", text) == ["table"]
    assert "\\caption{Sum rate (bit/s/Hz) against SNR}\n\\label{tab:sum-rate-vs-snr-db}" in text
    assert "assumed SIC" in text
    assert "{Decoded outage}" in text
    assert not re.search("--|Python", text)


def has_ieeetran():
    found = shutil.which("kpsewhich") and shutil.which("pdflatex")
    return found and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout


def assert_typesets(folder, parts):
    (folder / "paper.tex").write_text("".join(parts), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|too large", done.stdout)


@pytest.mark.skipif(not has_ieeetran(), reason="needs pdflatex with IEEEtran")
def test_every_shape_of_table_fits_an_ieee_column_and_page(tmp_path):
    sweep = two_way_sweep()
    names = {"methods/my_allocator.py:Network:layers=3,width=128": "equal", "global": "global"}
    small = SMALL | {"draws": 2, "allocators": names}
    shapes = [{}, {"min_rate": 30}, {"snr_db": range(-5, 30), "users": [3, 4, 5]}]
    tables = [
        render(results, "latex") for results in (sweep, *(study(**small | x) for x in shapes))
    ]
    assert ["left out" in table for table in tables] == [False, False, False, True]
    start = r"\documentclass{IEEEtran}\begin{document}Text."
    assert_typesets(tmp_path, [start, *tables, r"\end{document}"])


def test_the_papers_table_has_the_raw_sum_rate_only_beside_an_invalid_answer():
    for name, has_it in (("equal", True), ("fast", False)):
        text = render(study(**CROWDED, allocators=name), "latex")
        assert "with an outage counted as 0" in text
        assert ("Raw sum rate" in text) == has_it


def test_the_learning_suites_table_has_each_familys_mean_and_names_no_sic():
    families = {"family": ["gaussian-10", "gaussian-20"], "draws": 3}
    results = study(suite="learning", **families, allocators=["wmmse", "full-power"])
    text = render(results, "latex")
    means = results.rows.query("allocator == 'wmmse'").groupby("family")["sum_rate"].mean()
    assert "Allocator & gaussian-10 & gaussian-20 &" in text
    shown = re.search(r"wmmse & ([\d.]+) [^&]* & ([\d.]+) ", text).groups()
    for cell, mean in zip(shown, means, strict=True):
        assert cell == f"{mean:.{len(cell.partition('.')[2])}f}"
    assert "SIC" not in text + render(results, "table")
    beams = study(suite="standard", family="overloaded", draws=1, allocators="equal")
    assert "assumed SIC" in render(beams, "latex")


def test_a_long_name_breaks_only_between_its_words():
    name = "methods/my_allocator.py:Network:layers=3"
    text = render(study(**SMALL | {"draws": 2}, allocators={name: "fast"}), "latex")
    assert r"methods/my\_\allowbreak{}allocator.py:\allowbreak{}Network:layers=3 &" in text


def test_each_plot_has_a_caption_that_latex_can_use(tmp_path):
    entrants = {"global": "global", "50% of $P_1$ & more": "equal"}
    run_study(**SMALL | {"draws": 3}, snr_db=[10, 20], allocators=entrants, out=tmp_path)
    write_report(tmp_path)
    figures = sorted(path.with_suffix(".tex") for path in tmp_path.glob("plots/*.pdf"))
    text = (tmp_path / "plots/sum_rate_vs_snr_db.tex").read_text(encoding="utf-8")
    assert r"\includegraphics[width=\columnwidth]{plots/sum_rate_vs_snr_db.pdf}" in text
    assert re.search(r"\\caption{Mean sum rate .* 3 draws .* Bars are 95\\% intervals", text)
    assert "Bars are 95% intervals" in (tmp_path / "report.html").read_text(encoding="utf-8")
    source = [path.read_text(encoding="utf-8") for path in figures]
    if has_ieeetran():
        start = r"\documentclass{IEEEtran}\usepackage{graphicx}\begin{document}Text."
        assert_typesets(tmp_path, [start, *source, r"\end{document}"])
