"""Text that the parser cannot take as it is: UTF-16, UTF-32, and lines that end in a lone carriage return."""

import codecs
import io
from collections.abc import Iterator
from itertools import count

import numpy as np

from gpulighter._basics.errors import InputError
from gpulighter._reads.opening.sources import Source

CHUNK_BYTES = 1 << 20


def recoded(source: Source, encoding: str) -> Iterator[bytes]:
    """Yield the text with line feeds, and in UTF-8 if it was UTF-16 or UTF-32."""
    decoder, lines = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True), 0
    buffer = np.empty(CHUNK_BYTES, np.uint8)
    with source.reader() as reader:
        for offset in count(0, CHUNK_BYTES):
            size = reader.read_into(buffer, offset)
            try:
                text = decoder.decode(buffer[:size].tobytes(), final=size < CHUNK_BYTES)
            except UnicodeDecodeError as error:
                before = error.object[: error.start].decode(error.encoding, "replace")
                line = lines + (before.count("\n") or before.count("\r")) + 1
                raise InputError(f"{source.label}: line {line}: is not valid {encoding} ({error.reason})") from None
            lines += text.count("\n")
            yield text.encode(encoding if encoding == "latin-1" else "utf-8")
            if size < CHUNK_BYTES:
                break
    source.check_unchanged()
