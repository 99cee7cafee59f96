"""Arrays held in memory while they fit, and in a temporary file beyond that."""

import tempfile
import threading
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import writing


class SpillingArrays:
    """Numbered arrays of 64-bit integers. An array may be replaced by one of the same shape."""

    def __init__(self, memory_bytes: int, folder: Path) -> None:
        self._room = memory_bytes
        self._lock = threading.Lock()
        self._label = f"a temporary file in {folder}"
        with writing(self._label):
            self._file = tempfile.TemporaryFile(prefix="gpulighter-", dir=folder)  # noqa: SIM115 (closed by `close`)
        self._items: list[NDArray[np.int64] | tuple[int, tuple[int, ...]]] = []

    def __len__(self) -> int:
        return len(self._items)

    def append(self, array: NDArray[np.int64]) -> None:
        self._room -= array.nbytes
        with writing(self._label):
            self._items.append(array if self._room >= 0 else (self._file.seek(0, 2), array.shape))
        self[len(self) - 1] = array

    def __getitem__(self, number: int) -> NDArray[np.int64]:
        item = self._items[number]
        if not isinstance(item, tuple):
            return item
        array = np.empty(item[1], np.int64)
        with self._lock:
            self._file.seek(item[0])
            self._file.readinto(array.reshape(-1).view(np.uint8).data)
        return array

    def __setitem__(self, number: int, array: NDArray[np.int64]) -> None:
        item = self._items[number]
        if isinstance(item, tuple):
            with self._lock, writing(self._label):
                self._file.seek(item[0])
                self._file.write(array.reshape(-1).view(np.uint8).data)
                self._file.flush()
        else:
            self._items[number] = array

    def clear(self, memory_bytes: int) -> None:
        self._room, self._items = memory_bytes, []

    def close(self) -> None:
        self._file.close()
