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


BLOCK = re.compile(r"```(python|sh)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@every_page
def test_the_examples_run_and_print_what_is_shown(page, cli, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "sh":
            for line in re.findall(r"^noma-opt (.*)", code, re.MULTILINE):
                run = cli(*shlex.split(line, comments=True))
                assert run.code == 0, (line, run.err)
        elif file := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / file[1]).write_text(code, encoding="utf-8")
        else:
            capsys.readouterr()
            exec(code, {"__name__": "__main__"})
            assert shown in ("", capsys.readouterr().out)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("package", ["", ".objectives", ".radio", ".pairing", ".paper"])
def test_every_public_name_exists_and_is_in_the_manual(package):
    module = importlib.import_module(f"noma_opt{package}")
    manual = (ROOT / "docs/api.md").read_text("utf-8")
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
