"""Makes the ends of a file's text fit for joining it to that of others, as for a sample's lanes."""

import numpy as np
from numpy.typing import NDArray

FASTQ_LINES = 4


def with_one_line_end(text: NDArray[np.uint8], record_starts: NDArray[np.int64], is_fastq: bool) -> NDArray[np.uint8]:
    """Return the text with its last record ended, and no blank lines behind it. An empty read may lack two lines."""
    starts = record_starts[record_starts < len(text)]
    if len(starts) == 0:
        return text
    record = text[starts[-1] :].tobytes()
    line_end, lines = b"\r\n" if b"\r\n" in record else b"\n", record.rstrip()
    ended = lines + line_end * max(FASTQ_LINES * is_fastq - lines.count(b"\n"), 1)
    return text if ended == record else np.concatenate([text[: starts[-1]], np.frombuffer(ended, np.uint8)])
