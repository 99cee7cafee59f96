"""The sketch of the k-mer spectrum."""

import numpy as np
import pytest

from gpulighter._stats import sketch


def test_the_sketch_ignores_order_and_keeps_its_size():
    random = np.random.default_rng(0)
    hashes = random.choice(random.integers(-(2**63), 2**63, 20000), 60000)
    whole, merged = sketch.Sketch(capacity=500), sketch.Sketch(capacity=500)
    whole.add(hashes)
    for share in np.array_split(random.permutation(hashes), 5):
        part = sketch.Sketch(capacity=500)
        for batch in np.array_split(share, 40):
            part.add(batch)
        merged.merge(part)
    assert np.array_equal(whole.counts(), merged.counts())
    assert whole.zero_bits == merged.zero_bits
    assert 200 < len(whole.counts()) <= 500
    assert whole.counts().sum() == np.count_nonzero(hashes.view(np.uint64) >> np.uint64(64 - whole.zero_bits) == 0)


@pytest.mark.parametrize(("distinct", "most_asked_for"), [(400, 1.4), (3000, 1.4), (30_000, 0.2), (400_000, 0.02)])
def test_asking_for_only_enough_hashes_gives_the_same_sketch(distinct, most_asked_for):
    random, asked_for = np.random.default_rng(distinct), []
    hashes = random.choice(random.integers(-(2**63), 2**63, distinct), 200_000)

    def hashes_for(zero_bits):
        asked_for.append(hashes[hashes.view(np.uint64) <= sketch.Sketch(zero_bits).largest])
        return asked_for[-1]

    whole, sparing = sketch.Sketch(capacity=500), sketch.Sketch(capacity=500)
    whole.add(hashes)
    sparing.add_enough(hashes_for, len(hashes))
    assert np.array_equal(whole.counts(), sparing.counts()) and whole.zero_bits == sparing.zero_bits
    assert sum(map(len, asked_for)) <= most_asked_for * len(hashes)
