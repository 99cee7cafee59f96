"""Whole runs of several samples."""

import csv
import gzip
import json
import os
import pickle
import subprocess
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import run_multiqc
from tests.support.reads import Read, fasta, fastq, random_bases, reads_in, simulate


def write_sample(name, seed, lanes=1):
    """Return its files, mates two by two."""
    reads, files = simulate(size=3000, seed=seed).reads, []
    Path("run").mkdir(exist_ok=True)
    for part in range(2 * lanes):
        files.append(f"run/{name}_S{seed}_L00{part // 2 + 1}_R{part % 2 + 1}_001.fastq.gz")
        named = [read._replace(name=f"r{part // 2}x{at}") for at, read in enumerate(reads[part :: 2 * lanes])]
        Path(files[-1]).write_bytes(gzip.compress(fastq(named).encode()))
    return files


def text_of(path):
    return gzip.decompress(Path(path).read_bytes())


def table(folder="out"):
    with open(Path(folder, "samples.tsv"), newline="") as file:
        return {row["sample"]: row for row in csv.DictReader(file, delimiter="\t")}


@pytest.mark.parametrize("options", [{}, {"trim_adapters": True, "discard": True, "trim": True, "min_length": 99}])
def test_each_sample_gets_the_reads_of_a_run_on_it_alone(options):
    files, calls = {"a": write_sample("a", 1, lanes=3), "b": write_sample("b", 2)}, []
    run = gpulighter.correct_samples(
        "run", output_dir="out", json="run.json", progress=lambda *call: calls.append(call), **options
    )
    assert sorted(os.listdir("out")) == [
        *(f"{name}_R{mate}.cor.fq.gz" for name in "ab" for mate in "12"),
        "samples.tsv",
    ]
    assert calls == [("samples", done, 2) for done in range(3)]
    assert json.loads(Path("run.json").read_text()) == run.to_dict()
    for sample in run.samples:
        alone, row = (
            gpulighter.correct(files[sample.name], paired=True, output_dir="alone", **options),
            table()[sample.name],
        )
        for mate in (1, 2):
            lanes = b"".join(text_of(file.output) for file in alone.files[mate - 1 :: 2])
            assert text_of(f"out/{sample.name}_R{mate}.cor.fq.gz") == lanes
        figures = alone.reads, alone.estimated_genome_size, alone.bases_corrected, alone.bases_trimmed
        assert [row[key] for key in ("reads", "genome_size", "bases_corrected", "bases_trimmed")] == list(
            map(str, figures)
        )
        assert float(row["depth"]) == pytest.approx(30, rel=0.15) and float(row["error_rate"]) == pytest.approx(
            0.01, rel=0.2
        )
        assert row["status"] == "ok" and sample.summary.bases_corrected == alone.bases_corrected > 500


def test_an_archives_third_file_is_corrected_with_the_pair_and_drops_alone(cli):
    names = ["run/SRR1_1.fastq.gz", "run/SRR1_2.fastq.gz"]
    for old, new in zip(write_sample("x", 1), names, strict=True):
        os.rename(old, new)
    singles = [*simulate(size=3000, seed=1).reads[:7], Read("short", "ACGT", "IIII")]
    Path("run/SRR1.fastq").write_text(fastq(singles[::-1]))
    cli("--samples", "run", "-o", "out", "--min-length", 50, "--compression-level", 0, "--protect-start", "0,0")
    gpulighter.correct([*names, "run/SRR1.fastq"], protect_start=0)
    assert reads_in("out/SRR1.cor.fq") == reads_in("SRR1.cor.fq")[1:] != singles[-2::-1]
    assert Path("out/SRR1_R2.cor.fq").read_bytes() == text_of("SRR1_2.cor.fq.gz")


@pytest.mark.parametrize("layout", [fastq, fasta])
def test_lanes_join_whatever_their_files_start_and_end_with(tiny_cells, layout):
    reads = [Read(f"r{at}", random_bases(80, at), "I" * 80) for at in range(200)] + [Read("empty", "", "")]
    lanes = [
        layout(reads[:90]).rstrip(),
        "",
        f"\ufeff\n{layout(reads[90:])}".rstrip(),
        layout(reads[:5]) + "\n\n",
        layout(reads[:1]),
    ]
    for number, lane in enumerate(lanes):
        Path(f"lane{number}.{layout.__name__}").write_text(lane)
    Path("sheet").write_text(
        "sample,fastq_1\n" + "".join(f"a,lane{number}.{layout.__name__}\n" for number in range(len(lanes)))
    )
    [sample] = gpulighter.correct_samples("sheet").samples
    expected = layout([*reads, *reads[:5], reads[0]])
    assert text_of(sample.summary.files[0].output).decode() == expected.replace(">empty\n\n", ">empty\n")


@pytest.mark.parametrize(("second", "message"), [(">r\nACGT\n", "is FASTA"), ("@r\nACGT\n+\nhhhh\n", "is Phred+64")])
def test_unlike_lanes_are_not_merged(cli, second, message):
    Path("first").write_text("@r\nACGT\n+\n##II\n")
    Path("second").write_text(second)
    Path("sheet").write_text("sample,fastq_1\na,first\na,second\n")
    cli("--samples", "sheet", "-o", "out", code=1)
    assert message in table()["a"]["status"] and os.listdir("out") == ["samples.tsv"]


def test_a_failed_sample_leaves_nothing_and_stops_no_other():
    files = [write_sample(name, seed, lanes=2) for seed, name in enumerate("abc", 1)]
    Path(files[1][-1]).write_bytes(Path(files[1][-1]).read_bytes()[:-300])
    with pytest.raises(gpulighter.FailedSamplesError, match="1 of 3 samples failed: b;") as raised:
        gpulighter.correct_samples("run", output_dir="out", report="page.html")
    assert {name[0] for name in os.listdir("out")} == set("acs")
    assert [row["status"][:6] for row in table().values()] == ["ok", "failed", "ok"]
    failed = pickle.loads(pickle.dumps(raised.value)).summary.samples[1]
    assert failed.summary is None and files[1][-1] in failed.error and failed.error in table()["b"]["status"]
    assert "2 of 3 samples were corrected" in Path("page.html").read_text()


def test_a_name_stays_text(cli):
    names = {"../up": "_._up", "=1+1": "=1+1", "<b>A/H1": "_b_A_H1", "-o": "_o", '"q': "_q"}
    with open("sheet.csv", "w", newline="") as sheet:
        rows = [(name, simulate(size=300, depth=2).write(f"{at}.fq")) for at, name in enumerate(names)]
        csv.writer(sheet).writerows([("sample", "fastq_1"), *rows])
    assert (
        "warning: =1+1: no k-mers can be trusted"
        in cli("--samples", "sheet.csv", "-o", "out", "--report", "page.html").stderr
    )
    assert set(os.listdir("out")) == {"samples.tsv", *(f"{stem}.cor.fq.gz" for stem in names.values())}
    assert list(table()) == ["../up", "'=1+1", "<b>A/H1", "'-o", '"q']
    assert "&lt;b&gt;A/H1" in Path("page.html").read_text() and "<b>" not in Path("page.html").read_text()


def test_the_log_has_a_line_for_each_sample(cli):
    write_sample("a", 1), write_sample("b", 2)
    lines = [line.split()[1] for line in cli("--samples", "run", "-o", "out", "--device", "cpu").stderr.splitlines()]
    assert lines == ["run:", "correcting", "a:", "b:", "done"]


def test_no_output_replaces_the_sheet(cli, reads_fq):
    Path("samples.tsv").write_text(f"sample\tfastq_1\na\t{reads_fq}\n")
    assert "would overwrite the input samples.tsv" in cli("--samples", "samples.tsv", code=2).error


@pytest.mark.parametrize("words", [["x.fq"], ["--stdout"], ["--survey"], ["--output", "x"], ["--corrections", "x"]])
def test_flags_for_one_sample_are_refused(cli, words):
    assert "--samples" in cli("--samples", "run", *words, code=2).error


def test_the_real_multiqc_has_one_row_for_each_sample(cli):
    pytest.importorskip("multiqc")
    write_sample("a", 1, lanes=2), write_sample("b", 2)
    run = gpulighter.correct_samples("run", output_dir="out", multiqc="qc")
    gpulighter.correct(write_sample("liver", 3, lanes=2), paired=True, multiqc="qc")
    with subprocess.Popen(["gzip", "-dc", *write_sample("c", 4)], stdout=subprocess.PIPE) as pipe:
        gpulighter.correct(f"/dev/fd/{pipe.stdout.fileno()}", output="lung.cor.fq.gz", multiqc="qc")
    assert Path("qc/lung.gpulighter_mqc.json").exists()
    run_multiqc("qc")
    with open("multiqc_data/multiqc_general_stats.txt", newline="") as file:
        rows = {
            row.pop("Sample"): {key.rpartition("-")[2]: float(cell) for key, cell in row.items()}
            for row in csv.DictReader(file, delimiter="\t")
        }
    assert rows.keys() == {"a", "b", "liver", "lung"}
    for row in rows.values():
        assert sum(row[name] for name in ("clean", "corrected", "unfixable", "unverified")) == pytest.approx(100)
    first = run.samples[0].summary
    expected = first.estimated_genome_size / 1e6, first.estimated_depth, 100 * first.estimated_error_rate
    assert (rows["a"]["genome_size"], rows["a"]["depth"], rows["a"]["error_rate"]) == pytest.approx(expected)
