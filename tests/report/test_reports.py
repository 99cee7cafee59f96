"""The JSON summary, MultiQC's table, the HTML page and the corrections log."""

import gzip
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import pytest

import gpulighter
from tests.support.files import run_multiqc
from tests.support.reads import fasta, fastq, random_bases, reads_in, sequences_in


def test_the_json_summary_is_the_returned_one_and_is_true(small, reads_fq):
    summary = gpulighter.correct(reads_fq, json="s.json")
    stored = json.loads(Path("s.json").read_text())
    assert stored == summary.to_dict()
    assert stored["summary_version"] == 1
    assert {"survey", "sample", "trust", "correct", "total"} <= stored["seconds"].keys()
    assert 0 < stored["trusted_filter"]["false_positive_rate"] < stored["sampled_filter"]["false_positive_rate"] < 0.05
    changes = [
        sum(a != b for a, b in zip(old.sequence, new, strict=True))
        for old, new in zip(small.reads, sequences_in("reads.cor.fq"), strict=True)
    ]
    [file] = stored["files"]
    assert (file["reads"], file["corrected"], file["bases_corrected"]) == (
        len(changes),
        sum(map(bool, changes)),
        sum(changes),
    )
    assert file["clean"] == pytest.approx(changes.count(0), abs=3)


@pytest.mark.parametrize("name", ["log.tsv", "log.tsv.gz"])
def test_undoing_the_log_gives_back_the_input(small, tiny_cells, name):
    inputs = {
        "a.fq": small.plus(small.genome[:300] + "N" + small.genome[301:900]).reads[200:],
        "b.fa": small.reads[:200],
    }
    inputs["b.fa"] = [read._replace(sequence=read.sequence.lower()) for read in inputs["b.fa"]]
    Path("a.fq").write_text(fastq(inputs["a.fq"]))
    Path("b.fa").write_text(fasta(inputs["b.fa"]))
    summary = gpulighter.correct(list(inputs), corrections=name, new_quality="!", threads=3)
    outputs = {file.input: [list(sequence) for sequence in sequences_in(file.output)] for file in summary.files}
    content = Path(name).read_bytes()
    header, *lines = (gzip.decompress(content) if name.endswith(".gz") else content).decode().splitlines()
    assert header.split("\t") == ["file", "read", "position", "old", "new", "quality", "name"]
    assert len(lines) == summary.bases_corrected > 1000
    for file, number, position, old, new, quality, read_name in (line.split("\t") for line in lines):
        read, bases, at = inputs[file][int(number) - 1], outputs[file][int(number) - 1], int(position) - 1
        assert (bases[at], read_name) == (new, read.name.split()[0])
        assert quality == (str(ord(read.quality[at]) - 33) if file == "a.fq" else ".")
        bases[at] = old
    for file, reads in inputs.items():
        assert ["".join(bases) for bases in outputs[file]] == [read.sequence for read in reads]


def test_the_log_lists_only_changes_that_were_written(small):
    reads = list(small.reads)
    reads[::2] = [
        read._replace(sequence=random_bases(100, 500 + at)) if at % 9 == 0 else read
        for at, read in enumerate(reads[::2])
    ]
    Path("in.fq").write_text(fastq(reads))
    gpulighter.correct("in.fq", interleaved=True, discard=True, corrections="log.tsv")
    logged = {line.split("\t")[-1] for line in Path("log.tsv").read_text().splitlines()[1:]}
    assert logged and logged <= {read.name.split()[0] for read in reads_in("in.cor.fq")}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("method", ["adaptive", "quake", "zec"])
def test_the_page_is_self_contained_and_names_stay_text(small, method):
    name = "<script>alert(1)<b>$x^$&amp;.fq"
    gpulighter.correct(small.write(Path(name)), method=method, report="r.html")
    page = Page("r.html")
    assert page.tags.count("svg") == 4
    assert {"script", "b", "link", "img"}.isdisjoint(page.tags) and all(link.startswith("#") for link in page.links)
    assert name in page.text
    assert re.search(r"gpulighter report\s+Correction went well\. [\d,]+ bases were corrected", page.text)
    assert ("model: errors" in page.text and "cutoff (" in page.text) == (method != "adaptive")


def test_the_page_says_so_when_nothing_was_corrected(small):
    Path("in.fa").write_text(fasta(small.reads[:5]))
    gpulighter.correct("in.fa", report="r.html")
    assert "Nothing was corrected, and the 5 reads passed through unchanged" in Page("r.html").text


@pytest.mark.parametrize(
    ("module", "flag", "extra"), [("matplotlib", "--report", "report"), ("distributed", "--scheduler", "cluster")]
)
def test_a_missing_extra_is_named_before_any_work(cli, reads_fq, monkeypatch, module, flag, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"`{extra}` extra" in cli(reads_fq, flag, "x", code=1).error


@pytest.mark.slow
def test_the_real_multiqc_picks_up_two_runs(small):
    pytest.importorskip("multiqc")
    summaries = [gpulighter.correct(small.write(Path(f"{name}.fq")), multiqc="qc") for name in ("liver", "lung")]
    lanes = [Path(folder, "R1.fastq") for folder in ("run.fq/L1", "run.fq/L2", "other")]
    for lane in lanes:
        lane.parent.mkdir(parents=True)
    gpulighter.correct([*map(small.write, lanes), lanes[2]], output=[*"abcd"], multiqc="qc")
    run_multiqc("qc")
    [table] = Path("multiqc_data").glob("multiqc_gpulighter*.txt")
    header, *rows = (line.split("\t") for line in table.read_text().splitlines())
    counts = {row[0]: row[-1] for row in rows}
    assert counts.keys() == {"liver", "lung", "run-fq-L1-R1", "run-fq-L2-R1", "3-other-R1", "4-other-R1"}
    assert float(counts["liver"]) == summaries[0].bases_corrected and "orrected" in header[-1]


def test_pages_made_on_several_threads_are_right_and_leave_the_settings_alone(reads_fq):
    def page(number):
        gpulighter.correct(reads_fq, output_dir=f"out{number}", report=f"{number}.html", device="cpu")
        return Path(f"{number}.html").read_text()

    with matplotlib.rc_context({"font.size": 17, "svg.fonttype": "path"}):
        alone = page("alone")
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(page, range(4))) == [alone] * 4
        assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.fonttype"]) == (17, "path")


def test_the_page_has_a_column_for_dropped_reads_only_if_some_were(small):
    Path("in.fq").write_text(fastq(small.plus(random_bases(100, 500)).reads))
    for discard in (False, True):
        [file] = gpulighter.correct("in.fq", output=f"{discard}.fq", discard=discard, report=f"{discard}.html").files
        text = Page(f"{discard}.html").text
        assert ("dropped reads" in text) == bool(file.dropped) == discard
        assert "bases trimmed" not in text and "bases corrected" in text
