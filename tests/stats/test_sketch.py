"""The sketch of the k-mer spectrum."""

import numpy as np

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
