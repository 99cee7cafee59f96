"""Reads with what makes real ones hard, made here so that a clone with no data beside it still tests on them.

The genome is diploid, with an interspersed repeat, a segmental duplication, microsatellites and homopolymers, and its
haplotypes differ by SNPs and indels. Coverage falls with extreme GC content. Libraries have short inserts, adapter
dimers, duplicates, chimeras and contaminants. Qualities fall along a read, some reads are noisy throughout, and the
errors are commoner than the qualities say.
"""

import functools
import gzip
from typing import NamedTuple

import numpy as np

from tests.support.reads import ADAPTER, shared

LETTERS = np.frombuffer(b"ACGTN", np.uint8)
G, N = 2, 4


class Instrument(NamedTuple):
    genome_bases: int
    depth: int
    length: int
    bins: tuple[int, ...]  # the Phred scores that it reports
    offset: int = 33
    has_two_colours: bool = False  # so a read that loses its signal ends in G. Otherwise it ends in a tail of Q2.


GENERATED = {
    "generated-novaseq": Instrument(60_000, 30, 150, (2, 12, 23, 37), has_two_colours=True),
    "generated-hiseq": Instrument(40_000, 45, 101, tuple(range(2, 41))),
    "generated-phred64": Instrument(20_000, 40, 36, tuple(range(2, 41)), offset=64),
}


def _mutated(codes, rates, random):
    return (codes + (random.random(codes.shape) < rates) * random.integers(1, 4, codes.shape)) % 4


def _haplotypes(size, random):
    element, pieces = random.integers(4, size=300), []
    while sum(map(len, pieces)) < size:
        gc = random.uniform(0.3, 0.55)
        pieces.append(random.choice(4, random.integers(200, 1500), p=[(1 - gc) / 2, gc / 2, gc / 2, (1 - gc) / 2]))
        if random.random() < 0.6:
            pieces += [_mutated(element, random.uniform(0.02, 0.12), random), np.zeros(random.integers(8, 25), int)]
        else:
            pieces.append(np.tile(random.integers(4, size=random.integers(2, 6)), random.integers(5, 15)))
    first = np.concatenate(pieces)[:size]
    first[-size // 20 :] = _mutated(first[: size // 20], 0.01, random)
    second = np.delete(_mutated(first, 0.001, random), random.integers(size, size=size // 5000))
    return first, second


def _molecules(instrument, random):
    """Yield both mates of each fragment, as far as the instrument reads them."""
    haplotypes, length, fragment = _haplotypes(instrument.genome_bases, random), instrument.length, None
    adapter = np.searchsorted(LETTERS[:4], np.frombuffer(ADAPTER.ljust(length, "G").encode(), np.uint8))
    pairs = instrument.depth * instrument.genome_bases // (2 * length)
    while pairs:
        luck, size, haplotype = random.random(), int(random.lognormal(5.7, 0.4)), haplotypes[random.integers(2)]
        drawn = haplotype[random.integers(len(haplotype) - size) :][:size]
        if random.random() < 4 * abs(np.isin(drawn, (1, 2)).mean() - 0.45):
            continue
        if luck < 0.005:
            fragment = drawn[:0]
        elif luck < 0.015:
            fragment = random.integers(4, size=size)
        elif luck < 0.025 and fragment is not None:
            fragment = np.concatenate([fragment[: length // 2], drawn])
        elif luck < 0.95 or fragment is None:  # and otherwise the last fragment has a PCR duplicate
            fragment = drawn
        for strand in random.permutation([fragment, 3 - fragment[::-1]]):
            yield np.concatenate([strand, adapter])[:length]
        pairs -= 1


@functools.cache
def _generated(name):
    instrument, random = GENERATED[name], np.random.default_rng(list(name.encode()))
    truth = np.array(list(_molecules(instrument, random)))
    cycles, noise = np.arange(instrument.length), random.lognormal(0, 0.9, (len(truth), 1))
    is_low = random.random(truth.shape) < 0.02 * noise * (0.4 + 2 * (cycles / instrument.length) ** 2)
    scores = np.where(is_low, random.integers(6, 22, truth.shape), 41 - random.geometric(0.3, truth.shape))
    is_lost = cycles >= np.where(random.random(noise.shape) < 0.02, random.integers(20, 200, noise.shape), 200)
    if instrument.has_two_colours:
        truth[is_lost] = G
    else:
        scores[is_lost] = 2
    bins = np.array(instrument.bins)
    scores = bins[np.abs(scores[..., None] - bins).argmin(axis=-1)]
    read = _mutated(truth, np.minimum(1.5 * 10 ** (scores / -10), 0.2), random)
    is_unknown = random.random(truth.shape) < 0.0002
    read[is_unknown], scores[is_unknown] = N, 2
    rows = enumerate(zip(LETTERS[read], (scores + instrument.offset).astype(np.uint8), strict=True))
    text = b"".join(b"@pair%d/%d\n%b\n+\n%b\n" % (at // 2, at % 2 + 1, *row) for at, row in rows)
    return text, b"".join(bytes(row) + b"\n" for row in LETTERS[truth])


def fastq_of(name):
    """Return the text of a generated set, or of a real one, for which the test is skipped if it is absent."""
    return _generated(name)[0] if name in GENERATED else gzip.decompress(shared(f"real/{name}.fq.gz").read_bytes())


def truth_of(name):
    """Return a line with the true bases of each read. A dot is a base whose truth is unknown."""
    return _generated(name)[1] if name in GENERATED else gzip.decompress(shared(f"real/{name}.truth.gz").read_bytes())
