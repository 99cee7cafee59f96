"""One sample of a sequencing run, and the names of its outputs."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from gpulighter._basics.errors import InputError
from gpulighter._reads.writing.output_names import as_file_name, merged_name

# Disks allow 255 bytes, and an output's name adds a few.
LONGEST_NAME_BYTES = 200


@dataclass
class Sample:
    name: str
    place: str  # where it was first named, as a message says it
    pairs: list[tuple[str, str]] = field(default_factory=list)  # of files, in the order of the lanes
    singles: list[str] = field(default_factory=list)

    @property
    def files(self) -> tuple[str, ...]:
        return (*(file for pair in self.pairs for file in pair), *self.singles)

    def output_names(self, compression_level: int) -> list[str]:
        """Return the names of its outputs if it is FASTQ, at this compression level."""
        mates = [1, 2] * bool(self.pairs) + [0] * bool(self.singles)
        return [merged_name(self.name, mate, True, compression_level) for mate in mates]


def check_names(samples: Sequence[Sample]) -> None:
    """Refuse samples whose outputs could not be told apart, also on a disk that ignores case."""
    owners: dict[str, Sample] = {}
    for sample in samples:
        if len(sample.name.encode(errors="replace")) > LONGEST_NAME_BYTES:
            raise InputError(f"{sample.place}: the sample's name is longer than {LONGEST_NAME_BYTES} bytes")
        for name in (as_file_name(sample.name), *sample.output_names(1)):
            other = owners.setdefault(unicodedata.normalize("NFC", name).casefold(), sample)
            if other is not sample:
                raise InputError(
                    f"{sample.place}: the sample {sample.name!r} would get the same file names as {other.name!r} "
                    f"({other.place}); in a sample sheet, give one sample one name, and two samples different names"
                )
