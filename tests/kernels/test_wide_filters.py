"""Filters of 2^32 buckets and more, in memory that is only reserved."""

import io
import mmap
import struct
import sys

import numpy as np
import pytest

from gpulighter._backends.cpu.binning import NO_BINS
from gpulighter._kernels.sample import sample_rows
from gpulighter._layout import SAMPLED_BITS, Filter, SampleRule
from gpulighter._methods import saved_format
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import NO_CODING, batches_of
from tests.support import reference
from tests.support.reads import random_bases

NO_RESERVE = 0x4000
SIZES = [2**32 - 1, 2**32, 6_000_000_001]


@pytest.mark.skipif(sys.platform != "linux", reason="needs memory that is only reserved")
@pytest.mark.parametrize("buckets", SIZES)
def test_kmers_go_to_the_documented_buckets_all_over_the_filter(buckets):
    try:
        memory = mmap.mmap(-1, 16 * buckets, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | NO_RESERVE)
    except OSError:
        pytest.skip("this system does not overcommit memory")
    memory.madvise(mmap.MADV_NOHUGEPAGE)
    words, read = np.frombuffer(memory, np.int64), random_bases(300, 1)
    [packed] = batches_of(block_of([read.encode()], None), NO_CODING, None)
    sample_rows(packed.batch, SampleRule(31, 0, 2**32, 1), Filter(words, buckets, 2, SAMPLED_BITS), NO_BINS)
    places = [reference.bucket_number(reference.kmer_hash(kmer), buckets) for kmer in reference.kmers(read, 31)]
    assert words.reshape(-1, 2)[places].all() and max(places) > 0.9 * buckets


@pytest.mark.parametrize(("buckets", "version"), [*zip(SIZES, [1, 2, 2], strict=True)])
def test_earlier_releases_are_not_given_a_file_that_they_would_misread(monkeypatch, buckets, version):
    monkeypatch.setattr(saved_format, "segments", lambda buckets: [])
    file, info = io.BytesIO(), saved_format.TrustedInfo("lighter", 23, buckets, 10**10, 0.01)
    saved_format.save(file, info, None)
    assert info.is_valid() and struct.unpack_from("<I", file.getvalue(), 8) == (version,)
