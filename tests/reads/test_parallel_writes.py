"""Pieces from several hosts are joined without two hosts ever writing one page."""

import os
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from gpulighter._reads.writing import parallel_writes


@given(st.integers(0, 40), st.lists(st.integers(0, 70), max_size=6))
def test_shares_meet_only_on_the_grain_and_make_the_whole_file(monkeypatch, offset, sizes):
    monkeypatch.setattr(parallel_writes, "SHARED_GRAIN", 16)
    monkeypatch.setattr(parallel_writes, "COPY_BYTES", 7)
    monkeypatch.setattr("gpulighter._reads.writing.file_system.sync", lambda descriptor: None)
    paths, whole = [Path(str(number)) for number in range(len(sizes))], b"h" * offset
    for path, size in zip(paths, sizes, strict=True):
        path.write_bytes(content := bytes(range(ord(path.name), ord(path.name) + size)))
        whole += content
    Path("joined").write_bytes(whole[:offset])
    os.truncate("joined", len(whole))
    shares = parallel_writes.shares_of_join(paths, sizes, offset)
    for share in reversed(shares):
        parallel_writes.copy_share(share, Path("joined"), "out")
    assert Path("joined").read_bytes() == whole
    assert all(share[0].start % 16 == 0 for share in shares[1:])


def test_two_workers_each_join_half_of_the_second_piece():
    grain = parallel_writes.SHARED_GRAIN
    shares = parallel_writes.shares_of_join([Path("second")], [8 * grain], 8 * grain)
    assert [(copy.start // grain, copy.stop // grain) for [copy] in shares] == [(8, 12), (12, 16)]
