"""With `--gpu-io on`, jobs write the CPU's files and counts, and fail with its messages."""

import gzip
import io
import json
import random
import zlib
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._backends.cuda.memory import Plan
from gpulighter._blocks.gpu import first_reading, selftest
from gpulighter._blocks.gpu.output import GpuOutput
from gpulighter._blocks.gpu.text import new_text
from gpulighter._blocks.inputs import Protection
from gpulighter._blocks.tally import Tally
from gpulighter._engine import engine
from gpulighter._reads.compression.codecs import compressed
from gpulighter._reads.parsing import blocks
from tests.gpu.test_jobs import HAS_MATPLOTLIB
from tests.support.files import COMPRESSORS, bgzf, files_in
from tests.support.gpus import only_emulated
from tests.support.reads import Read, fasta, fastq, random_bases, simulate, with_adapters

READS = simulate(size=2500, lengths=(100, 151, 70, 36)).mixed_with(
    with_adapters(simulate(size=2500, depth=6, lengths=[100]), [1, 3, 8, 14, 40, 100]).plus("", "ACGT", "G" * 80),
    simulate(size=900, depth=2, error_rate=0.08, seed=5),
)
TEXT = fastq(READS.reads).encode()


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Several blocks, each of two sections. The self-tests have tests of their own, and would take most of the time."""
    monkeypatch.setattr(blocks, "GRID_BYTES", 30_000)
    monkeypatch.setattr("gpulighter._job.surveying.shareable_cell_bytes", lambda *_: 60_000)
    monkeypatch.setattr("gpulighter._backends.selftest.CPU_ANSWERS", {})
    monkeypatch.setattr(selftest, "SELF_TEST", ())
    monkeypatch.setattr("gpulighter._backends.cuda.memory.MAX_STREAM_BYTES", 12 << 20)


def outcome(files, device, gpu_io="on", **options):
    """Return all that a job wrote and counted, and the share of the text that the GPU took."""
    folder = Path(device)
    paths = {name: folder / options.pop(name) for name in ("report", "corrections") if options.get(name)}
    gpu_io = gpu_io if device == "cuda" else "off"
    summary = gpulighter.correct(files, device=device, gpu_io=gpu_io, threads=2, output_dir=folder, **paths, **options)
    counts = [vars(file) | {"output": None} for file in summary.files]
    written = {name: (folder / name).read_bytes() for name in files_in(folder)}
    return (written, counts, summary.warnings, summary.estimated_genome_size), summary.gpu_io_share


def share_of(*contents, suffix=".fq.gz", **options):
    files = [Path(f"in{number}{suffix}") for number in range(len(contents))]
    for file, content in zip(files, contents, strict=True):
        file.write_bytes(content)
    (on_gpu, share), (on_cpu, _) = (outcome(files, device, **options) for device in ("cuda", "cpu"))
    assert on_gpu == on_cpu and on_cpu[1][0]["bases_corrected"] > 100
    return share


@pytest.mark.parametrize("kind", ["gzip", "multi-member gzip", "bgzf", "bgzf then gzip"])
def test_the_gpu_takes_all_of_a_gzip_file_and_the_host_inflates_none(bounded, kind, monkeypatch):
    monkeypatch.setattr(first_reading, "_probed", lambda cursor: first_reading.Probe(200, 0))
    monkeypatch.setattr(first_reading.GpuInflater, "_behind", None)
    assert share_of(COMPRESSORS[kind](TEXT)) == 1


OPTIONS = {
    "trimmed": {"trim_adapters": True, "report": HAS_MATPLOTLIB and "page.html"},
    "cut and dropped": {"trim": True, "discard": True, "min_length": 50, "new_quality": "#", "compression_level": 3},
    "protected": {"protect_start": "7,0", "protect_quality": 20, "interleaved": True, "compression_level": 6},
    "lighter": {"method": "lighter", "trim_adapters": True, "ignore_quality": True, "compression_level": 0},
    "nothing kept": {},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_options_give_the_same_files(bounded, name, monkeypatch):
    if name == "nothing kept":
        monkeypatch.setattr(engine.Store, "offer_batches", lambda store, key, batches: batches)
    assert share_of(gzip.compress(fastq(READS.reads[: len(READS.reads) & ~1]).encode()), **OPTIONS[name]) == 1


def test_mates_are_compared_and_dropped_together():
    marks = [(f"{name}/1", f"{name}/2") for name in "abc"] + [("x_R1", "x_R2"), ("y.F", "y.r"), ("z/1:AC", "z/2:GT")]
    firsts, seconds = (
        [read._replace(name=f"{number}{marks[number % 6][mate]} {mate}") for number, read in enumerate(reads)]
        for mate, reads in enumerate((READS.reads, READS.reads[::-1]))
    )
    pair = gzip.compress(fastq(firsts).encode()), bgzf(fastq(seconds).encode())
    assert share_of(*pair, paired=True, min_length=40, trim_adapters=True) == 1
    Path("mates.fq.xz").write_bytes(COMPRESSORS["xz"](fastq(seconds).encode()))
    # The second file's names are hashed by the host here, so a difference between the two would be a warning.
    summary = gpulighter.correct(["in0.fq.gz", "mates.fq.xz"], paired=True, gpu_io="on", device="cuda")
    assert summary.gpu_io_share < 0.6 and not [warning for warning in summary.warnings if "mates" in warning]


def test_learned_protections_are_kept(monkeypatch):
    protection = Protection(high_quality_kinds=0x1248, high_quality_cycles=0xFFF << 60, has_indels=True)
    monkeypatch.setattr(
        "gpulighter._job.trusted_kmers.protected_from_the_start",
        lambda input_file, *_: type(input_file)(**vars(input_file) | {"protection": protection}),
    )
    assert share_of(TEXT, suffix=".fq", discard=True) == 1


def phred64(reads):
    return [read._replace(quality="".join(chr(ord(score) + 31) for score in read.quality)) for read in reads]


def every(step, change):
    return fastq(change(read) if number % step == 0 else read for number, read in enumerate(READS.reads)).encode()


LAYOUTS = {
    "Phred+64": (lambda: fastq(phred64(READS.reads)).encode(), 1, 1),
    "RNA, lower case and IUPAC": (
        lambda: every(
            3, lambda read: read._replace(sequence=read.sequence.replace("T", "U").replace("N", "R").lower())
        ),
        1,
        1,
    ),
    "repeated names": (
        lambda: "".join(f"@{name}\n{bases}\n+{name}\n{scores}\n" for name, bases, scores in READS.reads).encode(),
        1,
        1,
    ),
    "UTF-8 and tabs in names": (lambda: every(400, lambda read: read._replace(name="é\t" + read.name)), 1, 1),
    "no last line end": (lambda: TEXT[:-1], 0.6, 0.999),
    "a byte-order mark": (lambda: b"\xef\xbb\xbf" + TEXT, 0.6, 0.9),
    "a blank line": (lambda: TEXT.replace(b"\n@read500 ", b"\n\n@read500 "), 0.3, 0.999),
    "another name after +": (lambda: TEXT.replace(b"\n+\n", b"\n+other\n", 1), 0.6, 0.9),
    "a long read": (lambda: TEXT + fastq([Read("long", READS.genome[:900], "I" * 900)]).encode(), 0.6, 0.999),
    "CRLF": (lambda: TEXT.replace(b"\n", b"\r\n"), 0, 0),
    "FASTA": (lambda: fasta(READS.reads).encode(), 0, 0),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_only_the_blocks_with_an_unusual_layout_go_to_the_host(bounded, name):
    text, least, most = LAYOUTS[name]
    assert least <= share_of(gzip.compress(text())) <= most


def test_the_host_takes_the_last_pass_for_tags_and_the_log():
    assert share_of(gzip.compress(TEXT), annotate=True, corrections="log.tsv") == 0.5


def test_blocks_with_nothing_to_correct_or_nothing_to_write(bounded):
    clean = simulate(size=2500, error_rate=0, n_rate=0).reads
    assert share_of(gzip.compress(fastq(clean + clean + READS.reads + clean * 2).encode()), min_length=101) == 1


@pytest.mark.parametrize("gpu_io", ["on", "off"])
def test_threads_can_share_a_single_cuda_stream(monkeypatch, gpu_io):
    within = Plan.within
    monkeypatch.setattr(Plan, "within", lambda *sizes: within(*sizes)._replace(streams=1))
    pair = [gzip.compress(TEXT), bgzf(TEXT)]
    assert share_of(*pair, gpu_io=gpu_io, paired=True, min_length=50) == (gpu_io == "on")


def test_a_stream_gets_the_same_text():
    Path("in.fq").write_bytes(TEXT)
    streams = {device: io.BytesIO() for device in ("cuda", "cpu")}
    for device, out in streams.items():
        options = {"gpu_io": "on" if device == "cuda" else "off", "paired": True, "trim_adapters": True}
        summary = gpulighter.correct(["in.fq"] * 2, device=device, output_stream=out, **options)
        assert summary.gpu_io_share == (device == "cuda")
    assert streams["cuda"].getvalue() == streams["cpu"].getvalue() != b""


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


DAMAGED = {
    "cut short": lambda: gzip.compress(TEXT)[:-3000],
    "checksum": lambda: flipped(gzip.compress(TEXT), -6),
    "a flipped bit": lambda: flipped(gzip.compress(TEXT), -9000),
    "trailing text": lambda: gzip.compress(TEXT) + b"text",
    "a BGZF member": lambda: flipped(bgzf(TEXT), -9000),
    "a BGZF length": lambda: flipped(bgzf(TEXT), -32),
    "a base": lambda: gzip.compress(every(1000, lambda read: read._replace(sequence="J" + read.sequence[1:]))),
    "a quality": lambda: gzip.compress(TEXT + b"@a\nACGT\n+\nII\x7fI\n"),
    "a length": lambda: gzip.compress(TEXT + b"@a\nACGT\n+\nIII\n@b\nA\n+\nI\n"),
    "a NUL": lambda: gzip.compress(TEXT + b"@a\0\nACGT\n+\nIIII\n"),
    "half a record": lambda: gzip.compress(TEXT + b"@a\nACGT\n"),
}


@pytest.mark.parametrize("name", [*DAMAGED, "Phred+64"])
def test_a_damaged_file_gets_the_hosts_message(bounded, cli, name, monkeypatch):
    monkeypatch.setattr(first_reading, "_probed", lambda cursor: first_reading.Probe(200, 0))
    # The first reads, which the host looks at in any case, end before the damage.
    monkeypatch.setattr("gpulighter._passes.first_reads.FIRST_READS", 10)
    monkeypatch.setattr("gpulighter._reads.compression.gzip_text.CHUNK_BYTES", 70_000)
    Path("in.fq.gz").write_bytes(DAMAGED[name]() if name in DAMAGED else gzip.compress(TEXT))
    flags = ["in.fq.gz", "-t", 1] + ["--phred", 64] * (name not in DAMAGED)
    assert cli(*flags, "--gpu-io", "on", code=1).error == cli(*flags, "--device", "cpu", code=1).error
    assert files_in(".") == ["in.fq.gz"]


def spoiling(monkeypatch, kernel, argument, offset):
    """After each launch of the kernel, a byte of one of its arrays is changed."""
    launch = Launcher.__call__

    def spoilt(launcher, name, threads, *arguments):
        launch(launcher, name, threads, *arguments)
        if name == kernel:
            place = arguments[argument].view(np.uint8)[offset:]
            place.data.memset_async(ord("A"), 9, launcher._cupy.cuda.get_current_stream())

    monkeypatch.setattr(Launcher, "__call__", spoilt)


def test_a_wrongly_written_member_is_noticed(cli, monkeypatch):
    monkeypatch.setattr(blocks, "GRID_BYTES", 60_000)
    Path("in.fq.gz").write_bytes(gzip.compress(TEXT))
    spoiling(monkeypatch, "deflate_members", 5, 500)
    assert "compressed reads wrongly" in cli("in.fq.gz", "--gpu-io", "on", "--device", "cuda", code=1).error
    assert "starting again, using the CPU" in cli("in.fq.gz", "--gpu-io", "on").stderr
    assert gzip.decompress(Path("in.cor.fq.gz").read_bytes()).count(b"\n") == TEXT.count(b"\n")


def test_wrongly_inflated_text_is_not_taken_for_a_damaged_file(cli, monkeypatch):
    monkeypatch.setattr(first_reading, "_probed", lambda cursor: first_reading.Probe(200, 0))
    small_blocks = zlib.compressobj(1, wbits=31, memLevel=3)
    Path("in.fq.gz").write_bytes(small_blocks.compress(TEXT) + small_blocks.flush())
    spoiling(monkeypatch, "resolve_symbols", 1, 2)
    assert "decompressed a file wrongly" in cli("in.fq.gz", "--gpu-io", "on", "--device", "cuda", code=1).error


@pytest.mark.parametrize(
    ("kernel", "argument", "step"),
    [("resolve_symbols", 1, "inflating"), ("hash_names", 1, "parsing"), ("copy_records", 2, "patching")],
)
def test_the_self_test_names_the_step_that_is_wrong(cli, reads_fq, monkeypatch, kernel, argument, step):
    monkeypatch.setattr(selftest, "SELF_TEST", [selftest.TextCase(2, 100, 300)])
    spoiling(monkeypatch, kernel, argument, 0)
    assert f"self-test ({step})" in cli(reads_fq, "--gpu-io", "on", "--device", "cuda", code=1).error


def test_auto_leaves_a_small_job_to_the_host(cli, reads_fq, traffic):
    assert "the GPU parsed 0% of the input" in cli(reads_fq, "--json", "summary.json").stderr
    assert json.loads(Path("summary.json").read_text())["gpu_io_share"] == traffic["mark_line_ends"] == 0


@only_emulated
def test_auto_gives_way_to_a_faster_host(monkeypatch, traffic):
    monkeypatch.setattr("gpulighter._job.attempts.LEAST_RACED_BYTES", 0)
    monkeypatch.setattr(first_reading, "_probed", lambda cursor: first_reading.Probe(200, 1e-12))
    monkeypatch.setattr(first_reading, "WARM_UP_SECONDS", 0)
    small_blocks = zlib.compressobj(1, wbits=31, memLevel=3)
    assert share_of(small_blocks.compress(TEXT) + small_blocks.flush(), gpu_io="auto") < 0.5
    assert traffic["resolve_symbols"] == 1


def test_the_host_inflates_where_the_gpu_has_no_room(monkeypatch):
    monkeypatch.setattr("gpulighter._blocks.gpu.loader.STRETCHES_SHARE", 0)
    assert share_of(gzip.compress(TEXT)) == 0.5


def test_a_block_that_outgrows_its_stream_goes_to_the_host(monkeypatch):
    monkeypatch.setattr("gpulighter._backends.cuda.streams.CudaStream.free_bytes", 200_000)
    monkeypatch.setattr("gpulighter._blocks.gpu.block.LEAST_RECORD_BYTES", 4)
    assert share_of(TEXT, suffix=".fq") < 0.2


def odd_text(luck, size):
    lines = [b"\n", b"\n@", b"\n+", b"\n>title:12:34 of some length", b"\n+\n@", b"ACGT" * 9, b"AC", b"F" * 300, b"FF"]
    pieces = (
        luck.choice([*lines, bytes([luck.randrange(1, 128)]), random_bases(20, n).encode()]) for n in range(size // 35)
    )
    return b"".join(pieces)


@pytest.mark.parametrize("seed", range(4))
def test_any_text_is_deflated_to_the_hosts_bytes(bounded, cupy, seed, traffic):
    luck = random.Random(seed)
    text = [TEXT[:150_000], odd_text(luck, 80_000), TEXT[:400] * 200, b"A" * 30_000 + b"\n" + TEXT[:999]][seed]
    cuts = sorted({0, 1, 70, luck.randrange(9000), len(text)})
    gpu = CudaBackend(cupy, 1, 0)
    selftest.load_text_kernels(gpu)
    with gpu.stream() as stream:
        on_gpu = new_text(stream, len(text) + seed)[seed:]
        stream.send(np.frombuffer(text, np.uint8), on_gpu)
        for level in (1, 2):
            found = GpuOutput(gpu, stream, on_gpu, None, np.array(cuts), True, Tally()).compressed("gzip", level)
            assert b"".join(found) == b"".join(compressed(memoryview(text), cuts, "gzip", level))
    gpu.close()
    assert traffic["frame_members"] == (2 if seed < 3 else 0)
