"""Libraries made with the `random` module, whose errors lie at bases of a chosen quality."""

import random
from dataclasses import replace

from tests.support.reads import Read, ReadSet, other_base, reverse_complement


def bases(length):
    return "".join(random.choices("ACGT", k=length))


def sequenced(truth, low_quality_errors=0.004, high_quality_errors=0.0):
    """In a shuffled order. Bases are of Q37, but for the errors at Q11."""
    truth, reads = random.sample(truth, len(truth)), []
    for number, true in enumerate(truth):
        letters, scores = list(true), ["F"] * len(true)
        for rate, score in ((low_quality_errors, ","), (high_quality_errors, "F")):
            position = int(random.expovariate(rate)) if rate else len(true)
            while position < len(true):
                letters[position], scores[position] = other_base(true[position], random.randint(1, 3)), score
                position += 1 + int(random.expovariate(rate))
        reads.append(Read(f"r{number}", "".join(letters), "".join(scores)))
    return ReadSet("", reads, truth)


def shotgun(size, depth, length=100):
    genome = bases(size)
    return [genome[random.randrange(size - length) :][:length] for _ in range(size * depth // length)]


def unevenly(molecules, count):
    return random.choices(molecules, [random.lognormvariate(0, 1.2) for _ in molecules], k=count)


def mutated(sequence, rate):
    return "".join(other_base(base, random.randint(1, 3)) if random.random() < rate else base for base in sequence)


def fragments(genome, depth, length=100):
    """From both strands."""
    forward = (
        genome[random.randrange(len(genome) - length) :][:length] for _ in range(round(len(genome) * depth / length))
    )
    return [random.choice([str, reverse_complement])(fragment) for fragment in forward]


def flattened(reads, quality="?"):
    """As SRA Lite stores them."""
    return replace(reads, reads=[read._replace(quality=quality * len(read.quality)) for read in reads.reads])
