"""Learns from a file's first reads which adapter their inserts end in.

An adapter follows every kind of base, lies at any distance from a read's start but seldom close to it, and occurs on
one strand only. A repeat fails the last two tests, an amplicon's primer or a linker the first two, and a poly-A or
poly-G tail has too few kinds of base. Known adapters need far less evidence, and so are found in small files too.
"""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import ADAPTER_BASES, LETTERS
from gpulighter._native.language import Bytes, Words, kernel
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.inserts import LONGEST_ADAPTER
from gpulighter._reads.parsing.scan import COLUMNS, LENGTH, SEQUENCE, usual_bases
from gpulighter._tuning.common import CHANCE_DEVIATIONS
from gpulighter._tuning.libraries import (
    ADAPTER_CONTRAST,
    CONSENSUS_SHARE,
    MIN_EVIDENCE,
    MIN_JUDGED_READS,
    MOST_FOLLOWED,
    MOST_SEEDS,
    SHORTEST_INSERT,
)

# By their first ADAPTER_BASES.
TRUSEQ, NEXTERA = "AGATCGGAAGAG", "CTGTCTCTTATA"
KNOWN_ADAPTERS = {
    TRUSEQ: "Illumina TruSeq",
    NEXTERA: "Illumina Nextera",
    "TGGAATTCTCGG": "Illumina small RNA, read 1",
    "GATCGTCGGACT": "Illumina small RNA, read 2",
    "AAGTCGGAGGCC": "MGI, read 1",
    "AAGTCGGATCGT": "MGI, read 2",
    "ATGTCGGAAGGT": "Element Elevate",
}
# A word is ADAPTER_BASES codes as a base-4 number, with the first base highest.
WORD_MASK, FIRST_BASE_SHIFT, NO_WORD = 4**ADAPTER_BASES - 1, 2 * ADAPTER_BASES - 2, -1

Places = NDArray[np.int64]


class Adapters(NamedTuple):
    """The first bases of a file's adapters, up to LONGEST_ADAPTER. The two differ only for interleaved mates."""

    even: str  # of the records with an even number, counted from 0
    odd: str
    rate: float  # the share of reads in which an adapter starts at any one base near the end
    share: float  # of the reads that hold ADAPTER_BASES of one


@kernel
def list_words(data: Bytes, table: Words, records: int, words: Words) -> None:
    """Write the word that starts at each base of the records, end to end. Other entries are left as they are."""
    place = 0
    for record in range(records):
        letters, word, known, usual = data[table[record * COLUMNS + SEQUENCE] :], 0, 0, 0
        for position in range(table[record * COLUMNS + LENGTH]):
            usual = usual >> 1 if position & 31 else usual_bases(letters[position:])
            word, known = (word << 2 | letters[position] >> 1 & 3) & WORD_MASK, (known + 1) * (usual & 1)
            place += 1
            if known >= ADAPTER_BASES:
                words[place - ADAPTER_BASES] = word


def _word_of(sequence: str) -> int:
    return int("".join(str(LETTERS.index(letter)) for letter in sequence.encode()), 4)


def _sequence_of(word: int) -> str:
    return bytes(LETTERS[word >> shift & 3] for shift in range(FIRST_BASE_SHIFT, -1, -2)).decode()


def _is_low_complexity(word: int) -> bool:
    """Return whether the word is mostly one base, or a unit of two or three over and over."""
    letters = np.array(list(_sequence_of(word)))
    shares = [np.mean(letters == base) for base in "ACGT"]
    shares += [np.mean(letters[unit:] == letters[:-unit]) for unit in (2, 3)]
    return bool(max(shares) > CONSENSUS_SHARE)


class _Reads:
    """The words of some reads. A place counts bases from the start of the first read."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.lengths = np.concatenate([block.lengths for block in blocks])
        self.starts = np.cumsum(self.lengths) - self.lengths
        of_blocks = []
        for block in blocks:
            words = np.full(block.lengths.sum(), NO_WORD, np.int64)
            list_words(block.data, block.table, block.records, words)
            of_blocks.append(words.astype(np.int32))
        self.words = np.concatenate(of_blocks)

    def find(self, word: int) -> tuple[Places, Places]:
        """Return the read and the position in it of each occurrence."""
        places = np.flatnonzero(self.words == word)
        numbers = np.searchsorted(self.starts, places, "right") - 1
        return numbers, places - self.starts[numbers]

    def count_other_strand(self, word: int) -> int:
        other = _word_of(_sequence_of(word).translate(str.maketrans("ACGT", "TGCA"))[::-1])
        return int(np.count_nonzero(self.words == other))

    def consensus_before(self, places: Places) -> int | None:
        """Return the word one base before these places if most reads agree on it, or NO_WORD if they have none."""
        before = self.words[places[places > 0] - 1]
        bases = np.bincount(before[before != NO_WORD] >> FIRST_BASE_SHIFT, minlength=1)
        if not bases.any():
            return NO_WORD
        word = int(bases.argmax() << FIRST_BASE_SHIFT | self.words[places[0]] >> 2)
        return word if bases.max() > CONSENSUS_SHARE * bases.sum() else None

    def extended(self, word: int, parity: int) -> str:
        """Return the word's bases, and those that follow it for as long as most reads of this parity agree on them."""
        numbers, positions = self.find(word)
        places, sequence = (self.starts[numbers] + positions)[numbers % 2 == parity], _sequence_of(word)
        while len(sequence) < LONGEST_ADAPTER:
            places = places[self.words[places + 1] != NO_WORD] + 1
            bases = np.bincount(self.words[places] & 3, minlength=1)
            if bases.max() <= max(CONSENSUS_SHARE * bases.sum(), 1):
                break
            sequence += chr(LETTERS[bases.argmax()])
        return sequence


def _seeds(reads: _Reads) -> list[int]:
    """Return the words that are commoner at the ends of reads than at their starts, the clearest first."""
    is_long, offsets = reads.lengths >= SHORTEST_INSERT + ADAPTER_BASES, np.arange(SHORTEST_INSERT)[:, None]
    ending = reads.words[(reads.starts + reads.lengths)[is_long] - ADAPTER_BASES - offsets]
    words, at_ends = np.unique(ending, return_counts=True)
    is_common = (at_ends >= MIN_EVIDENCE) & (words != NO_WORD)
    words, at_ends = words[is_common], at_ends[is_common]
    # The first base is left out, since adapter dimers start there.
    opening = np.sort(reads.words[reads.starts[is_long] + 1 + offsets], axis=None)
    at_starts = np.searchsorted(opening, words, "right") - np.searchsorted(opening, words)
    clearness = (at_ends - at_starts) / np.sqrt(at_ends + at_starts)
    ranked = np.argsort(-clearness, kind="stable")[: min(np.count_nonzero(clearness > CHANCE_DEVIATIONS), MOST_SEEDS)]
    return words[ranked].tolist()


def _first_word(reads: _Reads, seed: int, visited: set[int]) -> int | None:
    """Go left from the seed while most reads agree, and return the word before which they differ.

    Returns None on reaching the start of the reads, a run of one base, or a word that was visited before.
    """
    places, word = np.flatnonzero(reads.words == seed), seed
    while word != NO_WORD and word not in visited and not _is_low_complexity(word):
        visited.add(word)
        if (before := reads.consensus_before(places)) is None:
            return word
        places, word = places[reads.words[places - 1] == before] - 1, before
    return None


def _lies_like_an_adapter(reads: _Reads, word: int) -> bool:
    """Return whether a word occurs late in the reads, at many different cycles, and on one strand only."""
    numbers, positions = reads.find(word)
    late = positions[positions >= SHORTEST_INSERT]
    if len(late) < MIN_JUDGED_READS:
        return False
    late_cycles = reads.lengths[numbers].mean() - ADAPTER_BASES - SHORTEST_INSERT + 1
    early = (np.count_nonzero(positions) - len(late)) * late_cycles / (SHORTEST_INSERT - 1)
    return bool(ADAPTER_CONTRAST * max(early, np.bincount(late).max(), reads.count_other_strand(word)) < len(late))


def _unknown_adapters(reads: _Reads) -> list[int]:
    """Return the first words of the adapters that the reads themselves show."""
    visited: set[int] = set()
    seeds = (seed for seed in _seeds(reads) if seed not in visited and not _is_low_complexity(seed))
    firsts = (_first_word(reads, seed, visited) for seed in seeds)
    return [word for word in islice(firsts, MOST_FOLLOWED) if word is not None and _lies_like_an_adapter(reads, word)]


def _likeliest_adapters(reads: _Reads) -> list[str]:
    """Return the adapter of the even and of the odd reads, or nothing if they show none."""
    found = {word: reads.find(word) for word in (*map(_word_of, KNOWN_ADAPTERS), *_unknown_adapters(reads))}
    # One occurrence may be chance, and a word that the other strand has too is the genome's.
    by_parity = {
        word: np.bincount(numbers[positions > 0] % 2, minlength=2)
        for word, (numbers, positions) in found.items()
        if np.count_nonzero(positions) > 1 and len(numbers) > 2 * reads.count_other_strand(word)
    }
    chosen = []
    for parity in range(2) if by_parity else ():
        commonest = max(by_parity, key=lambda word: by_parity[word].sum())
        own = max(by_parity, key=lambda word: by_parity[word][parity])
        is_its_own = by_parity[own][parity] > ADAPTER_CONTRAST * by_parity[commonest][parity] + 1
        chosen.append(reads.extended(own if is_its_own else commonest, parity))
    return chosen


def learn_adapters(blocks: Sequence[Block], given: Sequence[str] = ()) -> Adapters | None:
    """Return the adapters of the reads, or None if they show none.

    If those of the even and the odd reads are `given`, only how common they are is learned.
    """
    reads, near_ends, holding = _Reads(blocks), 0, 0
    if not (chosen := given or _likeliest_adapters(reads)):
        return None
    for parity, adapter in enumerate(chosen):
        numbers, positions = reads.find(_word_of(adapter[:ADAPTER_BASES]))
        is_near_end = reads.lengths[numbers] - positions < ADAPTER_BASES + SHORTEST_INSERT
        near_ends += int(np.count_nonzero(is_near_end & (numbers % 2 == parity)))
        holding += len(np.unique(numbers[numbers % 2 == parity]))
    rate = max(near_ends - 1, 1) / (SHORTEST_INSERT * max(int(np.sum(reads.lengths >= ADAPTER_BASES)), 1))
    even, odd = (adapter[:LONGEST_ADAPTER] for adapter in chosen)
    return Adapters(even, odd, float(rate), holding / max(len(reads.lengths), 1))


def distinct_adapters(adapters: Iterable[str]) -> list[str]:
    """Return each adapter's bases, with its name if it is a known one.

    Files show more or less of an adapter, by how many of their first reads hold it. Only the longest form is listed.
    """
    found = dict.fromkeys(adapters)
    longest = (
        sequence for sequence in found if not any(other != sequence and other.startswith(sequence) for other in found)
    )
    return [
        f"{sequence} ({name})" if (name := KNOWN_ADAPTERS.get(sequence[:ADAPTER_BASES])) else sequence
        for sequence in longest
    ]
