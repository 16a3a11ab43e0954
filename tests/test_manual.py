"""What the manual and the commands' help show outside doctests: commands, files and names."""

import argparse
import importlib
import inspect
import re
import shlex
import textwrap
from pathlib import Path

import pytest

import kouext as kx
from kouext.cli import main

ROOT = Path(__file__).parents[1]
COMMANDS = "price", "book", "calibrate", "paper"
# A block is a file if the line before it ends with that file's name.
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def commands_in(text):
    """The arguments of each line that starts with the command."""
    lines = (line.strip() for line in text.replace("\\\n", " ").splitlines())
    return [shlex.split(x, comments=True)[1:] for x in lines if x.startswith("kouext ")]


def follow(name):
    """Save a page's files and run its commands, as a reader would. Returns the Python names."""
    names = {"kx": kx}
    for file, language, text in BLOCK.findall(page(name)):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            for code in re.findall(r'^python -c "(.*)"$', text, re.MULTILINE):
                exec(code, {})
            for arguments in commands_in(text):
                assert main(arguments) == 0, arguments
        elif file:
            Path(file).write_text(text)
    return names


def assert_shown(name, results):
    """The page's table of a book's results holds these, rounded."""
    table = re.search(r"^\| id \|.*?\n\n", page(name), re.DOTALL | re.MULTILINE)[0]
    (_, *titles), _, *rows = (re.findall(r"\| (.+?)(?= \|)", x) for x in table.split("\n")[:-2])
    assert [row[0] for row in rows] == list(results.index)
    for trade, *cells in rows:
        shown = [float(cell.replace(",", "")) for cell in cells]
        assert list(results.loc[trade, titles]) == pytest.approx(shown, rel=0.06, abs=10)


@pytest.fixture
def help_of(capsys):
    def help_of(*command):
        with pytest.raises(SystemExit):
            main([*command, "--help"])
        return capsys.readouterr().out

    return help_of


def assert_accepted(command, *arguments):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    importlib.import_module(f"kouext.cli.{command}").add_arguments(parser)
    parser.parse_args(arguments)


def test_the_walk_through_of_a_book_gives_the_workbook_that_it_shows(tmp_path, monkeypatch):
    pd = pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    in_python = follow("books.md")["risk"].set_index("id")
    in_excel = pd.read_excel("risk.xlsx", "prices", index_col="id", engine="openpyxl")
    assert_shown("books.md", in_excel)
    assert_shown("books.md", in_python)


def test_the_tutorials_commands_give_the_results_that_it_shows(tmp_path, monkeypatch, capsys):
    pd = pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    kx.sample_chains("chains")
    follow("tutorial.md")
    value = re.search(r"^value +(\S+)$", capsys.readouterr().out, re.MULTILINE)[1]
    assert f">>> round(later.value, -1)\n{round(float(value), -1)}\n" in page("tutorial.md")
    in_excel = pd.read_excel("risk.xlsx", "prices", index_col="id", engine="openpyxl")
    assert_shown("tutorial.md", in_excel)


def test_the_files_of_the_page_on_formats_can_be_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("files.md")
    assert Path("prices.xlsx").exists()
    models = [text for *_, text in BLOCK.findall(page("files.md")) if "sigma =" in text]
    assert models
    for text in models:
        Path("other.toml").write_text(text)
        assert kx.load_model("other.toml", today="2026-12-28").sigma


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("docs/*.md")))
def test_the_commands_of_a_page_have_only_flags_that_exist(name):
    for _, language, text in BLOCK.findall(page(name)):
        for arguments in commands_in(text) if language == "sh" else ():
            assert_accepted(*arguments)


@pytest.mark.parametrize("command", [(), *((name,) for name in COMMANDS)])
def test_each_help_has_examples_that_its_command_accepts(command, help_of):
    examples = commands_in(help_of(*command).partition("\nexamples:\n")[2])
    assert examples
    for arguments in examples:
        assert_accepted(*arguments)


def test_the_examples_in_the_help_run_on_the_files_in_the_help(tmp_path, monkeypatch, help_of):
    monkeypatch.chdir(tmp_path)
    price, book = help_of("price"), help_of("book")
    files = {"a model file": "model.toml", "a note file": "note.toml", "a book": "trades.csv"}
    for title, name in files.items():
        text = re.search(rf"^{title}:\n((?: .*\n|\n)+)", price + book, re.MULTILINE)[1]
        Path(name).write_text(textwrap.dedent(text))
    for arguments in *commands_in(price), commands_in(book)[0]:
        assert main(arguments) == 0, arguments


def test_every_public_name_is_in_the_reference():
    """The build of the site also checks this, on the page that it has filled."""
    reference = page("reference.md")
    assert set(re.findall(r"\(#kouext\.(\w+)\)", reference)) == set(kx.__all__)
    modules = [kx, *filter(inspect.ismodule, (getattr(kx, name) for name in kx.__all__))]
    for module in modules:
        assert f"\n::: {module.__name__}\n" in reference
        # The reference leaves out a function or a class that has no docstring.
        things = (getattr(module, name) for name in module.__all__)
        defined = (x for x in things if inspect.isfunction(x) or inspect.isclass(x))
        assert [x for x in defined if not x.__doc__] == []


def test_every_file_that_the_architecture_names_exists():
    named = set(re.findall(r"`([\w/]+(?:\.py|\.pyx|\.pxi|/))`", page("architecture.md")))
    folders = ROOT, ROOT / "kouext", ROOT / "src_pyx", ROOT / "kouext/pide/regimes"
    missing = {name for name in named if not any((x / name).exists() for x in folders)}
    assert named and missing <= {"src_pyx/NAME.pyx", "site/"}
