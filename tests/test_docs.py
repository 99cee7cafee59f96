"""The manual's examples run, and it names everything that exists."""

import inspect
import re
import shlex
import shutil
from dataclasses import fields

import pytest

import gpulighter
from gpulighter._cli.arguments import build_parser
from gpulighter._cli.main import ERRANDS
from gpulighter._methods.saved_format import TrustedInfo, header_key
from tests.support.files import ROOT

PAGES = [ROOT / "README.md", ROOT / "bench" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / name).read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


@pytest.fixture
def examples():
    shutil.copytree(ROOT / "examples", "examples")


def test_the_python_examples_run(examples):
    scope, found = {}, blocks("docs/python.md", "python")
    assert len(found) >= 4
    for block in found:
        exec(block, scope)
    assert scope["summary"].bases_corrected > 1000


@pytest.mark.parametrize("name", ["README.md", "docs/guide.md", "docs/from-lighter.md"])
def test_the_commands_on_the_example_reads_run(examples, cli, name):
    commands = re.findall(
        r"(?:^|\.venv/bin/)gpulighter ([^|>\n]*examples/[^|>\n]*)", "".join(blocks(name, "sh")), re.MULTILINE
    )
    assert commands
    for command in commands:
        assert "warning" not in cli(*shlex.split(command, comments=True)).stderr


def test_every_flag_and_field_is_documented():
    flags = [flag for action in build_parser()._actions for flag in action.option_strings]
    assert [flag for flag in flags if not re.search(rf"`{flag}\b", page("docs/reference.md"))] == []
    kinds = (gpulighter.Summary, gpulighter.FileSummary, gpulighter.FilterSummary, gpulighter.Survey, TrustedInfo)
    assert [
        field.name
        for kind in kinds
        for field in fields(kind)
        if field.compare and f"`{header_key(field.name)}`" not in page("docs/formats.md")
    ] == []


def test_the_python_call_has_every_flag():
    of_flags = {action.dest for action in build_parser()._actions} - {
        "help",
        "version",
        "quiet",
        "stdout",
        "survey",
        *ERRANDS,
    }
    assert set(inspect.signature(gpulighter.correct).parameters) == of_flags | {"output_stream", "progress"}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
