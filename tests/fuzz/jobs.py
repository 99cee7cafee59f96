"""Random jobs: odd reads in odd files, often damaged, with odd options and often a hostile saved set."""

import gzip
import io
from pathlib import Path

import numpy as np

import gpulighter
from gpulighter._backends.cpu import backend, binning
from gpulighter._basics.options import LONGEST_K
from gpulighter._layout import CONTEXTS, QUALITY_SCORES
from gpulighter._methods import saved_format
from gpulighter._reads.parsing import blocks
from tests.support.reads import ADAPTER, Read, fasta, fastq, genome_with_repeats, reverse_complement, wrap

EDGES = (0, 1, 2, 11, 22, 23, 31, 32, 33, 62, 63, 64, 65, 100, 127, 128, 150, 250, 320, 383, 384, 385, 705, 1500)
SPLINTERS = (b"\n", b"\r", b"\r\n", b"@", b">", b"+", b"\n@", b"\n+\n", b"\0", b"\t", b" ", b"N", b"/1", b"\xff", b"")
COMMENTS = ("", "/1", "/1:AC", " 1:N:0:A", "\tRG:Z:a", "\tgl:Z:", "\t", " " + "x" * 70)


def pick(random, choices):
    return choices[random.integers(len(choices))]


def _genome(random):
    genome = genome_with_repeats(pick(random, (1, 3, 12)), 150, pick(random, (0, 0.04)), 40, random.integers(1000))
    return genome[:90] + pick(random, ("", "A", "AC", "G")) * pick(random, (17, 80)) + genome[90:]


def _read(random, genome, length, error_rate):
    start = random.integers(len(genome))
    bases = (genome * (2 + length // len(genome)))[start : start + length]
    bases = reverse_complement(bases) if random.random() < 0.5 else bases
    if random.random() < 0.1:
        cut = random.integers(length + 1)
        tail = pick(random, (ADAPTER, genome[:500], bases[cut + 1 :], "N" * 70))
        bases = (bases[:cut] + tail).ljust(length, "G")[:length]
    letters, scores = np.frombuffer(bases.encode(), np.uint8).copy(), random.integers(58, 75, length, np.uint8)
    is_wrong = random.random(length) < error_rate * pick(random, (1, 1, 1, 8))
    letters[is_wrong] = random.choice(list(b"ACGTACGTACGTNnaUR."), is_wrong.sum())
    scores[is_wrong] = random.integers(33, pick(random, (45, 127)), is_wrong.sum())
    return letters.tobytes().decode(), scores.tobytes().decode()


def _text(random, genome, count, lengths):
    error_rate, comment, width = pick(random, (0.002, 0.01, 0.04)), pick(random, COMMENTS), pick(random, (0, 0, 0, 31))
    reads = [_read(random, genome, pick(random, lengths), error_rate) for _ in range(count)]
    reads = [Read(f"r{at}{comment}", *(wrap(part, width or 9999) for part in read)) for at, read in enumerate(reads)]
    text = bytearray(pick(random, (fastq, fastq, fastq, fasta))(reads).encode())
    text = text.replace(b"\n", pick(random, (b"\n", b"\n", b"\r\n", b" \n")))
    for _ in range(pick(random, (0, 0, 0, 0, 1, 1, 9))):
        at = pick(random, (random.integers(len(text) + 1), max(len(text) - random.integers(40), 0)))
        text[at : at + pick(random, (0, 1, 1, 40, 10**6))] = pick(random, SPLINTERS) * pick(random, (1, 1, 1, 70))
    return bytes(text[: len(text) - random.integers(2)])


def _save_hostile_set(random, method):
    """Any content is valid, so the search meets far more branches and ties than a genome gives it."""

    def costs(count, lowest=0):
        return tuple(random.integers(lowest, pick(random, (1, 12, 50, 256)), count).tolist())

    def read_buckets(half, start, stop):
        bits = random.random((stop - start) * 128) < pick(random, (0, 0.6, 0.75, 0.85, 0.93, 0.98, 1))
        return np.packbits(bits).view(np.int64)

    k = int(random.integers(1, LONGEST_K[method] + 1))
    fields = {"max_low_quality": int(random.integers(-1, 127))}
    if method == "adaptive":
        fields |= dict(zip(("weak_allele_cost", "fair_allele_cost", "adapter_cost"), costs(3), strict=True))
        fields |= {"substitution_costs": costs(QUALITY_SCORES), "adapter": pick(random, (None, ADAPTER[:12], "A" * 12))}
        fields |= {"paralogue_cost": int(random.integers(-60, 256)), "noisy_cost": pick(random, (None, 1, 255))}
        fields |= {"context_costs": costs(2 * CONTEXTS, pick(random, (0, -255)))}
        fields |= {"short_k": int(random.integers(1, k)) if k > 1 and random.random() < 0.5 else None}
    info = saved_format.TrustedInfo(method, k, pick(random, (1, 300)), pick(random, (0, 10**9)), 0.01, **fields)
    with open("set.glt", "wb") as file:
        saved_format.save(file, info, read_buckets)


def _options(random, files):
    method = pick(random, ("adaptive",) * 5 + ("lighter", "lighter", "quake", "zec"))
    choices = {
        "batch_size": (1, 7, 300),
        "max_corrections": (0, 1, 1000),
        "protect_start": (1, 12, 400),
        "new_quality": ("!",),
        "corrections": ("log.tsv.gz",),
        **dict.fromkeys(("trim", "discard", "annotate", "ignore_quality", "trim_adapters"), (True,)),
        "adapter": (ADAPTER[:12], ADAPTER, "G" * 40),
        "min_length": (1, 64),
        "paired" if files == 2 else "interleaved": (True,),
    }
    if method in ("adaptive", "lighter") and random.random() < 0.4:
        _save_hostile_set(random, method)
        options = {"load_trusted": "set.glt"}
    else:
        options = {"method": method}
        choices |= {"k": range(1, LONGEST_K[method] + 1), "alpha": (0.001, 0.1, 0.5, 1)}
    return options | {name: pick(random, values) for name, values in choices.items() if random.random() < 0.2}


def _shape_the_engine(random):
    blocks.GRID_BYTES, blocks.OVERHANG_BYTES = pick(random, ((700, 64), (3000, 64), (1 << 20, 1 << 12)))
    backend.CpuBackend.cell_bytes = lambda self, threads: 2 * blocks.GRID_BYTES
    binning.BINNED_FROM_BYTES, binning.MIN_CAPACITY = pick(random, (0, 10**9, 10**9)), pick(random, (8, 200))


def run_job(seed):
    """In the current folder. Returns the bases corrected, or None if the job was refused."""
    random = np.random.default_rng(seed)
    genome, lengths = _genome(random), [pick(random, EDGES[3:]) for _ in range(3)] + [pick(random, EDGES)]
    lengths = lengths[: pick(random, (1, 4))]
    count = int(pick(random, (0.1, 8, 30, 30, 90)) * len(genome) / max(np.mean(lengths), 60))
    texts = [_text(random, genome, count, lengths) for _ in range(pick(random, (1, 1, 2)))]
    for number, text in enumerate(texts):
        Path(f"in{number}").write_bytes(pick(random, (bytes, gzip.compress))(text))
    _shape_the_engine(random)
    options, outputs = _options(random, len(texts)), [f"out{number}.gz" for number in range(len(texts))]
    options |= {"output_stream": io.BytesIO()} if random.random() < 0.2 else {"output": outputs}
    try:
        summary = gpulighter.correct([f"in{number}" for number in range(len(texts))], device="cpu", **options)
    except (gpulighter.InputError, gpulighter.UsageError):
        return None
    reshaping = {"trim", "discard", "annotate", "trim_adapters", "adapter", "min_length"}
    if options.keys().isdisjoint({"output_stream", "new_quality", *reshaping}):
        for text, output, file in zip(texts, outputs, summary.files, strict=True):
            before, after = (
                np.frombuffer(content, np.uint8) for content in (text, gzip.decompress(Path(output).read_bytes()))
            )
            is_recoded = b"\n" not in text.strip()
            assert is_recoded or np.count_nonzero(before != after) == file.bases_corrected
    return summary.bases_corrected
