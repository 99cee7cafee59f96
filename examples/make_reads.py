"""Writes R1.fq.gz and R2.fq.gz beside this file: read pairs from a random genome of 8 kb, at 30x, with errors."""

import gzip
import random
from pathlib import Path

GENOME_BASES, PAIRS, READ_BASES, FRAGMENT_BASES = 8000, 1200, 100, 300
QUALITIES = (37, 25, 11)
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def sequenced(name: str, true: str, generator: random.Random) -> str:
    """Qualities fall along the read, and each base is wrong as often as its quality says."""
    bases, scores = "", ""
    for cycle, base in enumerate(true):
        [quality] = generator.choices(QUALITIES, (100, 5 + cycle / 5, 2 + cycle / 6))
        is_wrong = generator.random() < 10 ** (-quality / 10)
        bases += generator.choice("ACGT".replace(base, "")) if is_wrong else base
        scores += chr(33 + quality)
    return f"@{name}\n{bases}\n+\n{scores}\n"


def main() -> None:
    generator, first, second = random.Random(1), "", ""
    genome = "".join(generator.choices("ACGT", k=GENOME_BASES))
    for number in range(PAIRS):
        fragment = (genome * 2)[generator.randrange(GENOME_BASES) :][:FRAGMENT_BASES]
        strands = generator.sample([fragment, fragment.translate(COMPLEMENT)[::-1]], 2)
        first += sequenced(f"pair{number}/1", strands[0][:READ_BASES], generator)
        second += sequenced(f"pair{number}/2", strands[1][:READ_BASES], generator)
    for name, text in (("R1", first), ("R2", second)):
        Path(__file__).with_name(f"{name}.fq.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
