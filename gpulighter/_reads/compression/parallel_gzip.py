"""The first reading of a gzip file on many cores, by rapidgzip.

rapidgzip runs in a child process, because on a damaged file it prints, may abort, and may miss a cut near the end.
It also holds a deflate block whole, however long, and has no restart points inside one. So the child is stopped when it
outgrows its memory, and ISA-L reads the end again, or the whole file if anything is amiss.
"""

import contextlib
import fcntl
import importlib.util
import io
import os
import pickle
import struct
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any, BinaryIO

from gpulighter._reads.compression.gzip_text import Chunks, Restart, Restarts, inflated

# So many of rapidgzip's threads match one of ISA-L, so it pays only with many threads, and on a large file.
THREADS_PER_INFLATER = 4
MIN_THREADS, MAX_THREADS, MIN_FILE_BYTES = 8, 16, 1 << 26
THREAD_BYTES = 100_000_000
INDEX_SHARE = 1 / 32  # of the file's size
# The child is stopped at this share of its memory, since it grows between two looks.
WATCH_SECONDS, WATCHED_SHARE = 0.005, 0.9
# A stretch is inflated from the point before it, so sparser points than this would cost many inflates of the file.
MAX_GAP_STRETCHES = 3
CHUNK_BYTES, FRAME_BYTES, PIPE_BYTES = 1 << 21, 1 << 22, 1 << 20
FRAME = struct.Struct("<I")
# Its index in the format of indexed_gzip: this header, an entry for each point, and then their windows.
INDEX_HEADER, INDEX_POINT = struct.Struct("<7sQQIII"), struct.Struct("<QQB?")


def memory_for(file_bytes: int, threads: int) -> int:
    """Return the memory that rapidgzip may take with so many threads."""
    return threads and threads * THREAD_BYTES + round(INDEX_SHARE * file_bytes)


def threads_for(file_bytes: int, threads: int, memory: int) -> int:
    """Return how many of the spare threads a file should get, or 0 if one ordinary inflater is better."""
    threads = min(threads, (memory - round(INDEX_SHARE * file_bytes)) // THREAD_BYTES, MAX_THREADS)
    pays = threads >= MIN_THREADS and file_bytes >= MIN_FILE_BYTES
    return threads if pays and importlib.util.find_spec("rapidgzip") and _resident_bytes(os.getpid()) else 0


def _resident_bytes(process: int) -> int:
    """Return a process's resident memory, or 0 where the system does not tell."""
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return 0


@contextlib.contextmanager
def _held_to(memory: int, child: "subprocess.Popen[bytes]") -> Iterator[None]:
    """Kill the child if it outgrows this memory.

    The system's own limits count address space, of which rapidgzip reserves a gigabyte for each thread.
    """
    is_over = threading.Event()

    def watch() -> None:
        while _resident_bytes(child.pid) < WATCHED_SHARE * memory and not is_over.wait(WATCH_SECONDS):
            pass
        child.kill()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()


def _sift(spacing: int, restarts: list[Restart]) -> Generator[int | None, bytes, None]:
    """Parse rapidgzip's index, and keep the last point before each stretch and the last of all.

    It yields how many bytes it needs next, and is sent them.
    """
    _, _, text_size, _, window_bytes, count = INDEX_HEADER.unpack((yield INDEX_HEADER.size))
    points = [point for point in INDEX_POINT.iter_unpack((yield count * INDEX_POINT.size)) if point[1] < text_size]
    for (offset, text, bits, has_window), following in zip_longest(points, points[1:]):
        window = yield window_bytes * has_window
        if text and (following is None or following[1] // spacing > text // spacing):
            restarts.append(Restart.at_block(text, 8 * offset - bits, window))
    yield None


class _Sieve(io.BytesIO):
    """Takes the index, which is too large to hold, and hands it on in the pieces that are asked for."""

    def __init__(self, sifting: Generator[int | None, bytes, None]) -> None:
        self._sifting, self._wanted, self._held = sifting, next(sifting), bytearray()

    def write(self, content: Any) -> int:
        self._held += content
        while self._wanted is not None and len(self._held) >= self._wanted:
            piece = bytes(self._held[: self._wanted])
            del self._held[: self._wanted]
            self._wanted = self._sifting.send(piece)
        return len(content)


def _serve(descriptor: int, threads: int, spacing: int, chunk_bytes: int, out: BinaryIO) -> None:
    """Write frames of text, an empty one, and the restart points."""
    import rapidgzip

    restarts: list[Restart] = []
    os.lseek(descriptor, 0, os.SEEK_SET)  # on macOS, /dev/stdin keeps its offset however often it is opened
    with open(descriptor, "rb") as file, rapidgzip.RapidgzipFile(file, threads, chunk_size=chunk_bytes) as text:
        buffer, size = memoryview(bytearray(FRAME_BYTES)), 1
        while size:
            size = text.readinto(buffer)
            out.write(FRAME.pack(size))
            out.write(buffer[:size])
        text.export_index(_Sieve(_sift(spacing, restarts)))
    pickle.dump(restarts, out)


def _from_child(descriptor: int, threads: int, spacing: int, points: list[Restart]) -> Chunks:
    """Yield as much of the text as the child gives. `points` is filled only if it reached the end."""
    command = [sys.executable, "-P", "-m", __name__, *map(str, (descriptor, threads, spacing, CHUNK_BYTES))]
    search_path = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)])
    environment = os.environ | {"PYTHONPATH": search_path}
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with (
        contextlib.suppress(OSError, EOFError, struct.error, pickle.UnpicklingError),
        subprocess.Popen(command, pass_fds=[descriptor], env=environment, **streams) as child,
        _held_to(memory_for(os.fstat(descriptor).st_size, threads), child),
    ):
        assert child.stdout
        with contextlib.suppress(AttributeError, OSError):
            fcntl.fcntl(child.stdout, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        while size := FRAME.unpack(child.stdout.read(FRAME.size))[0]:
            yield child.stdout.read(size)
        points += pickle.load(child.stdout)


def inflated_in_parallel(descriptor: int, threads: int, notes: Restarts) -> Chunks:
    """Yield the text that `inflated` would, from rapidgzip as far as that can be trusted."""
    points: list[Restart] = []
    given = 0
    with contextlib.closing(_from_child(descriptor, threads, notes.spacing, points)) as chunks:
        for chunk in chunks:
            given += len(chunk)
            yield chunk
    widest_gap = max(stop - start for start, stop in pairwise([0, *(point.text for point in points), given]))
    is_dense = points and widest_gap <= MAX_GAP_STRETCHES * notes.spacing
    if is_dense and points[-1].text + sum(map(len, inflated(descriptor, points[-1]))) == given:
        notes.points, notes.text_size = points, given
        return
    for text in inflated(descriptor, notes=notes):
        yield text[given:]
        given = max(given - len(text), 0)


if __name__ == "__main__":
    file_number, thread_count, stretch, chunk_size = map(int, sys.argv[1:])
    _serve(file_number, thread_count, stretch, chunk_size, sys.stdout.buffer)
