"""A corrected block on the GPU, and its compression there."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from gpulighter._backends.cuda import text_layout as layout
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.streams import CudaStream, StreamFullError
from gpulighter._basics.errors import GpuError
from gpulighter._blocks.gpu.text import start_checksums
from gpulighter._blocks.tally import FLAG_VALUES, Detail, Tally, by_phred_score
from gpulighter._layout import ROW_BASES
from gpulighter._reads.compression.bgzf import TOLERATED_PERCENT
from gpulighter._reads.compression.codecs import compressed
from gpulighter._reads.compression.deflate import TOKENS
from gpulighter._reads.compression.members import MEMBER_BYTES, TEXT_BYTES


def tally_from(
    counts: NDArray[np.int64], reads_by_length: NDArray[np.int64], characters: NDArray[np.int64] | None, offset: int
) -> Tally:
    """Read the tally of `finish_records`. It gets a detail if the quality `characters` were counted."""
    tally = Tally(
        reads_by_flags=counts[:FLAG_VALUES],
        changes=counts.item(layout.CHANGES),
        high_quality_changes=counts.item(layout.HIGH_QUALITY_CHANGES),
        trimmed=counts.item(layout.TRIMMED_READS),
        bases_trimmed=counts.item(layout.TRIMMED_BASES),
        with_adapter=counts.item(layout.WITH_ADAPTER),
        with_poly_g=counts.item(layout.WITH_POLY_G),
    )
    if characters is not None:
        tally.detail = detail = Detail()
        detail.reads_by_length[: ROW_BASES + 1] = reads_by_length
        detail.changes_by_cycle[:ROW_BASES] = counts[layout.CHANGES_BY_CYCLE :]
        detail.substitutions.flat[:] = counts[layout.SUBSTITUTIONS :][: detail.substitutions.size]
        if offset:
            detail.bases_by_quality += by_phred_score(characters, offset)
            detail.changes_by_quality += by_phred_score(
                counts[layout.CHANGES_BY_CHARACTER :][: len(characters)], offset
            )
    return tally


@dataclass
class GpuOutput:
    gpu: CudaBackend
    stream: CudaStream
    text: Any
    record_starts: Any
    cuts: NDArray[np.int64]  # where each section starts, and where the last ends
    is_ascii: bool
    tally: Tally
    log: list[bytes] = field(default_factory=list)

    def records(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        return self.stream.download(self.text), self.stream.download(self.record_starts).astype(np.int64)

    def compressed(self, codec: str | None, compression_level: int) -> list[Any]:
        if codec == "gzip" and compression_level in TOLERATED_PERCENT and self.is_ascii and len(self.text):
            try:
                if (members := self._members(TOLERATED_PERCENT[compression_level])) is not None:
                    return [members.data]
            except StreamFullError:
                pass
        return compressed(self.stream.download(self.text).data, self.cuts.tolist(), codec, compression_level)

    def _members(self, tolerated_percent: int) -> NDArray[np.uint8] | None:
        """Return the BGZF members that the host would write, or None if the GPU cannot write one of them."""
        launch, stream, cuts = self.gpu.launch, self.stream, self.cuts
        sections = np.repeat(np.arange(len(cuts) - 1), -(-np.diff(cuts) // TEXT_BYTES))
        count = len(sections)
        starts = cuts[sections] + TEXT_BYTES * (np.arange(count) - sections.searchsorted(sections))
        tables = stream.upload(np.concatenate([sections, starts, cuts[-1:], cuts]))
        sections, starts, cuts = tables[:count], tables[count : 2 * count + 1], tables[2 * count + 1 :]
        codes, checksums = stream.scratch((len(cuts) - 1) * (TOKENS + 1)), stream.zeros(count)
        bodies, sizes = stream.scratch(count * MEMBER_BYTES // 4, np.uint32), stream.scratch(count + 1, np.uint32)
        launch.in_blocks("choose_codes", len(cuts) - 1, self.text, cuts, tolerated_percent, codes)
        launch.in_blocks("deflate_members", count, self.text, cuts, codes, starts, sections, bodies, sizes)
        start_checksums(self.gpu, stream, self.text, starts, checksums)
        launch.in_blocks("sum_up", 1, sizes, count)
        offsets = stream.download(sizes)
        if np.any(np.diff(offsets) == layout.NOT_WRITTEN):
            return None
        out = stream.scratch(int(offsets[-1]), np.uint8)
        launch.in_blocks("frame_members", count, bodies.view(np.uint8), sizes, starts, checksums, out)
        members = stream.download(out)
        # The output's size picks the member to check, so that all places in a block get their turn.
        checked = len(members) % count
        self._check(members[offsets[checked] : offsets[checked + 1]])
        return members

    def _check(self, member: NDArray[np.uint8]) -> None:
        """Inflate a member on the host, which compares its text with the checksum that the GPU gave it."""
        try:
            igzip_lib.decompress(member.data, igzip_lib.DECOMP_GZIP, bufsize=MEMBER_BYTES)
        except igzip_lib.IsalError as error:  # type: ignore[misc]
            remedy = "run `gpulighter --check-gpu`, or use --gpu-io off"
            raise GpuError(f"the {self.gpu.name} compressed reads wrongly ({error})", remedy) from None
