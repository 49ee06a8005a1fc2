"""The table for a paper."""

import re
import shutil
import subprocess

import pytest
from printed import CROWDED, SMALL, study, two_way_sweep

from noma_opt.report.tables import render


def test_the_latex_is_one_table_with_a_label_a_short_caption_and_no_advice():
    sweep = two_way_sweep()
    text = render(sweep, "latex")
    assert re.findall(r"\\begin{(table\*?)}", text) == ["table"]
    assert "\\caption{Sum rate (bit/s/Hz) against SNR}\n\\label{tab:sum-rate-vs-snr-db}" in text
    assert "not every rate can be decoded" in text
    assert not re.search("--|Python", text)


def has_ieeetran():
    found = shutil.which("kpsewhich") and shutil.which("pdflatex")
    return found and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout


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
    source = "".join([r"\documentclass{IEEEtran}\begin{document}Text.", *tables, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|too large", done.stdout)


def test_the_papers_table_says_that_its_means_keep_invalid_answers():
    for name, said in (("equal", True), ("fast", False)):
        text = render(study(**CROWDED, allocators=name), "latex")
        assert ("invalid answers count as they are" in text) == said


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
