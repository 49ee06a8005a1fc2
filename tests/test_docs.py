"""The manual's examples and the notebooks run, and its links lead somewhere."""

import doctest
import importlib
import re
import shlex
import shutil

import nbformat
import pytest
from cases import ROOT
from nbclient import NotebookClient

import noma_opt

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@every_page
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(block, {"__name__": "__main__"})
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("noma-opt "):
            run = cli(*shlex.split(line, comments=True)[1:])
            assert run.code == 0, (line, run.err)


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("package", ["noma_opt", "noma_opt.radio", "noma_opt.paper"])
def test_every_public_name_exists_and_is_in_the_manual(package):
    module, manual = importlib.import_module(package), (ROOT / "docs/api.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in manual


@pytest.mark.parametrize("name", ["Problem", "build_problem", "run_study"])
def test_docstring_examples_run(name):
    module = importlib.import_module(getattr(noma_opt, name).__module__)
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert "image/png" in str(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
