"""Records in any order, given back in order of time, in bounded memory."""

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...arrays import Integers
from ...errors import ChangedarError

Records = NDArray[np.void]
IN_MEMORY_BYTES = 2**22
RUN_BYTES = 2**23
# For a larger write Linux takes large pages, which a virtual machine can be slow to get.
WRITE_BYTES = 2**16
WINDOW_BYTES = 2**21
PAGE_BYTES = 2**13


@dataclass(frozen=True)
class _Run:
    """Records sorted by time, and the time at the start of each of their pages."""

    place: int
    count: int
    marks: Integers
    last: int


@dataclass(frozen=True)
class Window:
    start: int
    end: int
    records: int  # roughly


class Spool:
    """An external sort: sorted runs in a temporary file, read back one window of time at a time.

    Records have a field "time". Those of one time stay in their order, and in one window.
    """

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.dtype = dtype
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._page = max(PAGE_BYTES // dtype.itemsize, 1)
        self._waiting: list[Records] = []
        self._runs: list[_Run] = []
        self._spans = np.empty((0, 2), np.int64)
        self.may_share_times = False  # unless each record has come after the one before

    def add(self, records: Records) -> None:
        if len(records):
            self._waiting.append(records)
        if sum(part.nbytes for part in self._waiting) >= RUN_BYTES:
            self._write_run()

    def _write_run(self) -> None:
        records, self._waiting = _in_order(self._waiting), []
        times = records["time"]
        is_later = not self._runs or times[0] > self._runs[-1].last
        self.may_share_times |= not (is_later and np.diff(times).all())
        with _temporary_file():
            place = self._file.seek(0, 2)
            for start in range(0, records.nbytes, WRITE_BYTES):
                self._file.write(records.view(np.uint8)[start : start + WRITE_BYTES].data)
        self._runs.append(_Run(place, len(records), times[:: self._page].copy(), int(times[-1])))

    def windows(self) -> list[Window]:
        """Call this when all is added."""
        if self._waiting:
            self._write_run()
        if not self._runs:
            return []
        self._spans = np.array([(run.marks[0], run.last) for run in self._runs])
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        pages = max(WINDOW_BYTES // (self._page * self.dtype.itemsize), 1)
        bounds = np.append(np.unique(marks[::pages]), self._spans.max() + 1)
        sizes = np.diff(np.searchsorted(marks, bounds)) * self._page
        return [
            Window(start, end, size)
            for (start, end), size in zip(pairwise(bounds.tolist()), sizes.tolist(), strict=True)
        ]

    def read(self, window: Window) -> Records:
        bounds, size, parts = [window.start, window.end], self.dtype.itemsize, []
        overlapping = (self._spans[:, 0] < window.end) & (self._spans[:, 1] >= window.start)
        for run in map(self._runs.__getitem__, np.flatnonzero(overlapping).tolist()):
            first_page, end_page = np.searchsorted(run.marks, bounds).tolist()
            first, end = max(first_page - 1, 0) * self._page, min(end_page * self._page, run.count)
            with _temporary_file():
                self._file.seek(run.place + first * size)
                records = np.frombuffer(self._file.read((end - first) * size), self.dtype)
            parts.append(records[slice(*np.searchsorted(records["time"], bounds))])
        return _in_order(parts)


def _in_order(parts: list[Records]) -> Records:
    # Joined as bytes, which NumPy copies far faster than records.
    joined = parts[0] if len(parts) == 1 else np.concatenate([p.view(np.uint8) for p in parts])
    records = joined.view(parts[0].dtype)
    if (np.diff(records["time"]) >= 0).all():
        return records
    return records.take(np.argsort(records["time"], kind="stable"))


@contextmanager
def _temporary_file() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ChangedarError(
            f"The readings cannot be sorted in {tempfile.gettempdir()}: {error.strerror}. "
            "Set TMPDIR to a folder with room for them."
        ) from None
