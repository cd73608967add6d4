"""The manual's examples run, its commands parse, and its links lead somewhere.

The blocks of a page run in order, in one namespace and one folder, which holds only what
``stand_ins.py`` puts there. A slow block has ``<!-- not run in the tests: REASON -->`` above it.
"""

import argparse
import re
import shlex
import sys
import types
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pytest
from matplotlib import pyplot
from stand_ins import STAND_INS

from bayes_tm.cli.main import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^(?P<mark><!-- not run in the tests: \S[^\n]* -->\n)?"
    r"```(?P<language>\w*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    language: str
    text: str
    line: int
    marked: bool

    def commands(self):
        """Return the arguments of each ``bayes-tm`` line, up to any pipe or redirection."""
        prompt = {"sh": "", "bash": "", "console": r"\$ "}.get(self.language)
        if prompt is None:
            return []
        lines = re.findall(
            rf"^{prompt}(?:\S*/)?bayes-tm\b(.*)", self.text.replace("\\\n", " "), re.MULTILINE
        )
        return [shlex.split(re.split(r" [|>] ", line)[0], comments=True) for line in lines]

    def code(self, page):
        """Compile the block so that a traceback gives its line in the page."""
        return compile("\n" * self.line + self.text, str(page), "exec")


def blocks(page):
    text = page.read_text("utf-8")
    return [
        Block(m["language"], m["text"], text.count("\n", 0, m.start("text")), bool(m["mark"]))
        for m in BLOCK.finditer(text)
    ]


def status(call, arguments):
    """Return the exit status of a call, which for --help and for bad usage is an exception."""
    try:
        returned = call(arguments)
    except SystemExit as stop:
        return stop.code
    return returned if isinstance(returned, int) else 0


def run_page(page):
    module = types.ModuleType("__main__")
    vars(module).update(STAND_INS.get(page.name, dict)())
    for block in blocks(page):
        if block.marked:
            continue
        if block.language == "python":
            with pytest.MonkeyPatch.context() as patch:
                patch.setitem(sys.modules, "__main__", module)  # as in a script, for pickling
                exec(block.code(page), vars(module))
            pyplot.close("all")
        for arguments in block.commands():
            assert status(main, arguments) == 0, f"{page.name}:{block.line}: {arguments}"


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    broken = []
    for link in re.findall(r'(?:\]\(|\bsrc=")([^)"\s]+)', text):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not re.match(r"[a-z]+:", link) and (
            not target.exists()
            or (anchor and target.suffix == ".md" and anchor not in anchors(target))
        ):
            broken.append(link)
    return broken


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch, blank_plots):
    monkeypatch.chdir(tmp_path)
    fences = re.findall(r"^\s*```", page.read_text("utf-8"), re.MULTILINE)
    assert len(fences) == 2 * len(blocks(page)), "a block is indented or left open"
    run_page(page)


def test_the_output_shown_for_info_is_what_it_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    STAND_INS["files.md"]()
    shown = blocks(ROOT / "docs" / "files.md")[0]
    assert main(shown.commands()[0]) == 0
    assert capsys.readouterr().out == shown.text.partition("\n")[2]


@each_page
def test_the_examples_that_are_not_run_parse(page):
    marked = [block for block in blocks(page) if block.marked]
    assert len(marked) == page.read_text("utf-8").count("\n<!-- not run"), "a marker is astray"
    for block in marked:
        if block.language == "python":
            block.code(page)
        for arguments in block.commands():
            assert status(build_parser().parse_args, arguments) == 0, arguments


@each_page
def test_the_links_and_images_exist(page):
    assert broken_links(page) == []


def test_the_command_line_page_has_every_flag():
    def flags(parser):
        for action in parser._actions:
            yield from (flag for flag in action.option_strings if flag.startswith("--"))
            if isinstance(action, argparse._SubParsersAction):
                yield from (flag for branch in action.choices.values() for flag in flags(branch))

    text = (ROOT / "docs" / "cli.md").read_text("utf-8")
    assert set(flags(build_parser())) == set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```python\nx = 0\n```\n\n```python\n1 / x\n```", ZeroDivisionError),
        ("```sh\nbayes-tm demo \\\n    --no-such-flag\n```", AssertionError),
        ("```console\n$ bayes-tm info absent.csv  # a comment\n```", AssertionError),
    ],
)
def test_a_faulty_example_is_noticed(text, error, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(error):
        run_page(page)


def test_a_broken_link_is_noticed(tmp_path):
    (page := tmp_path / "page.md").write_text("# A b\n[1](#a-b) [2](page.md#c) ![3](absent.png)")
    assert broken_links(page) == ["page.md#c", "absent.png"]


@each_page
def test_no_example_writes_over_the_readers_own_recording(page):
    assert "--out run.csv" not in page.read_text("utf-8")
