"""The manual's examples run, and it names everything that exists."""

import gzip
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import gpulighter
from gpulighter._basics.options import BEYOND_A_SURVEY, BEYOND_SAMPLES
from gpulighter._cli.arguments import build_parser
from gpulighter._cli.main import STANDALONE_ACTIONS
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
        r"(?:^|\.venv/bin/)gpulighter ([^|>\n]*examples[^|>\n]*)", "".join(blocks(name, "sh")), re.MULTILINE
    )
    assert commands
    for command in commands:
        assert "warning" not in cli(*shlex.split(command, comments=True)).stderr


@pytest.mark.skipif(not shutil.which("samtools"), reason="samtools is not installed")
def test_the_recipe_for_unaligned_bam_changes_only_bases(small):
    def shell(script):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        command = ["bash", "-eo", "pipefail", "-c", script]
        return subprocess.run(
            command, check=True, capture_output=True, text=True, env=os.environ | {"PATH": path}
        ).stdout

    header = "@HD\tVN:1.6\tSO:unsorted\n@RG\tID:lane1\tSM:liver\tPL:ILLUMINA\n@CO\ta remark\n"
    records = [
        [
            f"r{at // 2}",
            "141" if at % 2 else "77",
            *"*00**00",
            read.sequence,
            read.quality,
            "RG:Z:lane1",
            f"RX:Z:AC{at}",
        ]
        for at, read in enumerate(small.reads)
    ]
    Path("in.sam").write_text(header + "".join("\t".join(record) + "\n" for record in records))
    [recipe] = [block for block in blocks("docs/guide.md", "sh") if "samtools" in block]
    shell(f"samtools view --no-PG -o in.bam in.sam\n{recipe}")
    assert shell("samtools view --no-PG -H out.bam") == header
    written = [line.split("\t") for line in shell("samtools view out.bam").splitlines()]
    assert [fields[:9] + fields[10:] for fields in written] == [fields[:9] + fields[10:] for fields in records]
    assert small.errors_in([fields[9] for fields in written]) < 0.02 * small.errors


def test_the_worked_example_shows_what_the_program_finds():
    pair = [ROOT / "examples" / f"R{mate}.fq.gz" for mate in (1, 2)]
    trusted = gpulighter.TrustedSet.build(pair)
    name, read, _, qualities = gzip.decompress(pair[0].read_bytes()).decode().splitlines()[20:24]
    assert name == "@pair5/1" and f"...{read[49:55]}[{read[55]}]{read[56:62]}..." in page("docs/methods.md")
    for label, base in (("as read", read[55]), ("with C", "C"), ("with G", "G"), ("with T", "T")):
        tried = read[:55] + base + read[56:]
        found = trusted.contains([tried[at : at + trusted.k] for at in range(len(read) - trusted.k + 1)])
        assert f"{label:14}{''.join('.+'[is_trusted] for is_trusted in found)}\n" in page("docs/methods.md")
    assert trusted.correct([read], qualities=[qualities]) == [tried]


def test_every_flag_and_field_is_documented():
    flags = [flag for action in build_parser()._actions for flag in action.option_strings]
    assert [flag for flag in flags if not re.search(rf"`{flag}\b", page("docs/reference.md"))] == []
    kinds = (gpulighter.Summary, gpulighter.FileSummary, gpulighter.FilterSummary, gpulighter.Survey, TrustedInfo)
    kinds += (gpulighter.RunSummary, gpulighter.SampleSummary)
    assert [
        field.name
        for kind in kinds
        for field in fields(kind)
        if field.compare and f"`{header_key(field.name)}`" not in page("docs/formats.md")
    ] == []


def test_the_python_call_has_every_flag():
    of_flags = (
        {action.dest for action in build_parser()._actions}
        - {
            "help",
            "version",
            "quiet",
            "stdout",
            "survey",
            *STANDALONE_ACTIONS,
        }
    ) | {"output_stream", "progress"}
    assert set(inspect.signature(gpulighter.correct).parameters) == of_flags - {"samples"}
    assert set(inspect.signature(gpulighter.survey).parameters) == of_flags - {*BEYOND_A_SURVEY}
    assert set(inspect.signature(gpulighter.correct_samples).parameters) == of_flags - {
        *BEYOND_SAMPLES,
        "reads",
        "paired",
    }


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
