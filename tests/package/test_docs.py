"""The manual's examples and the notebooks run, and its links lead somewhere."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil

import nbformat
import pytest
from cases import ROOT
from nbclient import NotebookClient

import noma_opt
from noma_opt.schemes import list_schemes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


BLOCK = re.compile(r"```(python|sh)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


def follow(page, cli, folder, capsys):
    """Do what a page's blocks say, in order. Return the commands' runs and the last names."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    runs, names = [], {}
    for language, code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "sh":
            for line in re.findall(r"^noma-opt (.*)", code, re.MULTILINE):
                runs.append(cli(*shlex.split(line, comments=True)))
                assert runs[-1].code == 0, (line, runs[-1].err)
        elif file := re.match(r"# (\w+\.py)\n", code):
            with (folder / file[1]).open("x", encoding="utf-8") as stream:  # never overwritten
                stream.write(code)
        else:
            capsys.readouterr()
            exec(code, names := {"__name__": "__main__"})
            assert shown in ("", capsys.readouterr().out)
    return runs, names


@pytest.mark.parametrize("page", [p for p in PAGES if p != TUTORIAL], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(page, cli, tmp_path, capsys)


def test_the_tutorial_ends_with_an_extended_run_and_a_figure_of_valid_powers(
    cli, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    runs, names = follow(TUTORIAL, cli, tmp_path, capsys)
    assert any("Mine *" in run.out for run in runs)
    assert "Reusing" in runs[-1].err
    legend = [text.get_text() for text in names["figure"].legends[0].texts]
    assert len(legend) == 3
    assert "*" not in "".join(legend)
    assert (tmp_path / "my_figure.pdf").exists()


def test_the_help_of_compare_is_short_and_names_every_entrant_and_flag(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    short, full = cli("compare", "--help").out, cli("compare", "--help-all").out
    assert len(short.splitlines()) <= 50
    assert {*noma_opt.list_allocators(), *list_schemes()} <= set(re.findall(r"[\w-]+", short))
    flags = set(re.findall(r"^  (--[\w-]+)", full, re.MULTILINE))
    assert {"--sent-dbm", "--no-report"} < flags <= set(re.findall(r"--[\w-]+", short))


def test_the_three_examples_in_the_help_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/channels.mat", "H.mat")
    (tmp_path / "mine.py").write_text("from noma_opt.baselines.equal import Equal as Mine")
    examples = re.findall(r"^  noma-opt (.*)", cli("compare", "--help").out, re.MULTILINE)
    assert [cli(*line.split(), "--draws=1", "--no-report").code for line in examples] == [0, 0, 0]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize(
    "package", ["", ".convex", ".objectives", ".radio", ".pairing", ".schemes", ".paper"]
)
def test_every_public_name_exists_and_is_in_the_manual(package):
    module = importlib.import_module(f"noma_opt{package}")
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in manual
        value = getattr(module, name)
        members = vars(value).values() if isinstance(value, type) else ()
        for function in filter(inspect.isfunction, members):
            assert len(str(inspect.signature(function))) <= 700, function
        if inspect.isfunction(value):
            assert len(str(inspect.signature(value))) <= 700, name
            takes = inspect.signature(value).parameters
            assert not takes or name == "build_pairing" or "Parameters\n" in value.__doc__, name


def test_each_equation_is_given_a_function_that_exists():
    manual = (ROOT / "docs/model.md").read_text("utf-8")
    names = re.findall(r"`(noma_opt\.[\w.]+)`", manual)
    assert len(names) > 15
    assert all(pkgutil.resolve_name(name.removesuffix(".strongest")) for name in names)


WITH_EXAMPLES = [
    *("Problem", "audit_power", "build_problem", "get_allocator", "run_study", "summarise"),
    *("convex.PowerModel", "convex.Subproblem", "radio.build_link", "radio.draw_channels"),
    *("schemes.audit_slots", "schemes.sum_capacity"),
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples_run(name):
    module = importlib.import_module(pkgutil.resolve_name(f"noma_opt.{name}").__module__)
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert "image/png" in str(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()


def test_the_multiplier_notebook_gives_the_lagrangian_and_the_printed_equation_numbers():
    cells = nbformat.read(ROOT / "notebooks/kkt_multipliers.ipynb", 4).cells
    text = " ".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert re.search(r"L\(p, \\lambda, \\mu\) =.*\\tag\{45\}", text, re.DOTALL)
    assert not re.search(r"eq\d", text)
