"""One channel's file for one day: which times it holds, and appending to it.

Records may be out of order, after a clock step or a backfill. So each record's sequence number, for which miniSEED
has no other use, is 900,000 plus the second of the day that the file reaches up to there. A search from the end
stops where that is early enough. A file without such numbers is searched whole.
"""

import contextlib
import fcntl
import logging
import os
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rt6c.core.block import Block
from rt6c.core.conventions import DAY_NS, NS_PER_S, Floats
from rt6c.core.errors import Rt6cError
from rt6c.core.series import rows
from rt6c.core.times import FOREVER_NS
from rt6c.miniseed.decoder import Decoder
from rt6c.miniseed.packer import pack

log = logging.getLogger(__name__)

# A record is one disk sector and is never rewritten, so a crash cannot harm what was already there.
RECORD_BYTES = 512
_CHUNK_BYTES, _LONGEST_CHUNK_BYTES = 2**14, 2**20
_REACH_BASE, _REACH_DIGITS = 900_000, 6
_LONGEST_TEAR_BYTES = 4096


def stated_reach_ns(record: bytes, day: int) -> int | None:
    """The time that a file reaches up to this record, if its sequence number says so."""
    second = int(number) - _REACH_BASE if (number := record[:_REACH_DIGITS]).isdigit() else 0
    return day * DAY_NS + second * NS_PER_S if second > 0 else None


class DayFile:
    """Holds no descriptor between calls. Other processes may append to the file too, through this class."""

    def __init__(self, path: Path, channel: str, day: int) -> None:
        self.path, self._channel, self._midnight_ns = path, channel, day * DAY_NS
        self._inode = 0
        self._size_bytes: int | None = None
        """As this object left the file. Any other size means that what it knows is out of date."""
        self._spans_ns: list[tuple[int, int]] = []
        """Sorted and disjoint; each ends one interval after its last sample."""
        self._unread_bytes = 0
        self._unread_until_ns = FOREVER_NS
        """No sample in the unread bytes is this late."""
        self._foreign_bytes: int | None = None
        """The size at which the file was found to hold something else, so that it is not searched again."""

    def add(self, block: Block, samples: Floats, gain: float | None) -> int:
        """Append those samples of a block's column whose times the file lacks, and return their number."""
        descriptor, start_ns, step_ns = self._open(), block.start_ns, NS_PER_S / block.rate_hz
        try:
            with contextlib.suppress(OSError):  # a file system without locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            self._refresh(descriptor)
            while self._unread_bytes and self._unread_until_ns > start_ns:
                self._read_back(descriptor)
            missing = list(self._missing(start_ns, step_ns, len(samples)))
            for first, stop in missing:
                part = block if first == 0 else rows(block, first, stop)
                records = pack(self._channel, part, samples[first:stop], RECORD_BYTES, gain).reshape(-1, RECORD_BYTES)
                end_ns = start_ns + round(stop * step_ns)
                self._number(records, end_ns)
                self._append(descriptor, records.reshape(-1).data)
                self._note(part.start_ns, end_ns, step_ns)
            return sum(stop - first for first, stop in missing)
        finally:
            os.close(descriptor)

    def _refresh(self, descriptor: int) -> None:
        status, known_bytes = os.fstat(descriptor), self._size_bytes
        size_bytes, same = status.st_size, status.st_ino == self._inode
        if same and size_bytes == known_bytes:
            return
        grown = same and known_bytes is not None and 0 < size_bytes - known_bytes <= 16 * _LONGEST_CHUNK_BYTES
        if grown and known_bytes is not None and self._read(descriptor, known_bytes, size_bytes)[0] == size_bytes:
            self._size_bytes = size_bytes
            return
        self._inode = status.st_ino
        if size_bytes == self._foreign_bytes or not self._survey(descriptor, size_bytes):
            self._foreign_bytes = size_bytes
            raise Rt6cError(f"{self.path} does not end in miniSEED of {self._channel}: move it away")

    def _number(self, records: NDArray[np.uint8], end_ns: int) -> None:
        reach_ns = max(end_ns, self._spans_ns[-1][1] if self._spans_ns else end_ns)
        reach_ns = max(reach_ns, self._unread_until_ns) if self._unread_bytes else reach_ns
        second = min(-((self._midnight_ns - reach_ns) // NS_PER_S), 99_999)
        records[:, :_REACH_DIGITS] = np.frombuffer(b"%d" % (_REACH_BASE + second), np.uint8)

    def _open(self) -> int:
        mode = os.O_RDWR | os.O_APPEND | os.O_CREAT
        try:
            return os.open(self.path, mode, 0o666)
        except FileNotFoundError:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            return os.open(self.path, mode, 0o666)

    def _append(self, descriptor: int, records: memoryview) -> None:
        assert self._size_bytes is not None
        left = records
        try:
            while left:
                left = left[os.write(descriptor, left) :]
        except OSError:
            with contextlib.suppress(OSError):  # the next call then finds an unexpected size, and repairs
                os.ftruncate(descriptor, self._size_bytes)
            raise
        self._size_bytes += len(records)

    def _survey(self, descriptor: int, size_bytes: int) -> bool:
        """Begin afresh, and cut off what a crash left after the last whole record. False if that is not safe."""
        self._size_bytes, self._spans_ns, self._unread_bytes, self._unread_until_ns = None, [], size_bytes, FOREVER_NS
        whole_bytes = 0
        while self._unread_bytes and not whole_bytes:
            whole_bytes = self._read_back(descriptor)
        if whole_bytes < size_bytes:
            # A power cut leaves part of a record, or zeros. Anything else may be somebody's data.
            for at in range(whole_bytes + _LONGEST_TEAR_BYTES, size_bytes, _CHUNK_BYTES):
                if os.pread(descriptor, _CHUNK_BYTES, at).strip(b"\0"):
                    return False
            os.ftruncate(descriptor, whole_bytes)
            log.warning("%s: cut off a torn last record of %d bytes", self.path, size_bytes - whole_bytes)
        self._size_bytes = whole_bytes
        return True

    def _read_back(self, descriptor: int) -> int:
        """Note the records of one more chunk, each longer than the last. Returns where they end, or 0 for none."""
        read_bytes = (self._size_bytes or self._unread_bytes) - self._unread_bytes
        length_bytes = min(max(read_bytes, 2 * _CHUNK_BYTES), _LONGEST_CHUNK_BYTES)
        stop, self._unread_bytes = self._unread_bytes, max(self._unread_bytes - length_bytes, 0)
        self._unread_bytes -= self._unread_bytes % _CHUNK_BYTES
        end_byte, reach_ns = self._read(descriptor, self._unread_bytes, stop)
        self._unread_until_ns = min(self._unread_until_ns, reach_ns)
        return end_byte

    def _read(self, descriptor: int, at: int, stop: int) -> tuple[int, int]:
        """Note the records in these bytes. Returns where the last ends, or 0, and how far the first one reaches."""
        chunk = os.pread(descriptor, stop - at, at)
        decoder = Decoder([(self._channel, 0)], headers_only=True, buffer_bytes=len(chunk))
        decoder.space()[: len(chunk)] = chunk
        decoder.filled(len(chunk))
        end_byte, reach_ns = 0, FOREVER_NS
        while (batch := decoder.take(0, final=True)) is not None:
            if not end_byte:
                stated_ns = stated_reach_ns(chunk[batch.records["first_byte"][0] :], self._midnight_ns // DAY_NS)
                if stated_ns and stated_ns > batch.records["start_ns"][0]:
                    reach_ns = stated_ns
            end_byte = at + int(batch.records["end_byte"][-1])
            self._note_records(batch.records)
        return end_byte, reach_ns

    def _note_records(self, records: NDArray[np.void]) -> None:
        records = records[(records["count"] > 0) & (records["rate_hz"] > 0)]
        if not len(records):
            return
        starts_ns, steps_ns = records["start_ns"], NS_PER_S / records["rate_hz"]
        ends_ns = starts_ns + np.rint(records["count"] * steps_ns).astype(np.int64)
        breaks = np.flatnonzero(np.abs(starts_ns[1:] - ends_ns[:-1]) >= steps_ns[1:] / 2) + 1
        for first, stop in pairwise([0, *breaks, len(records)]):
            self._note(int(starts_ns[first]), int(ends_ns[stop - 1]), float(steps_ns[first]))

    def _missing(self, start_ns: int, step_ns: float, count: int) -> Iterator[tuple[int, int]]:
        """The ranges of `count` samples that have no stored sample within half an interval."""
        first = 0
        for span_ns in self._spans_ns[max(bisect_right(self._spans_ns, (start_ns,)) - 1, 0) :]:
            held, after = (ceil((time_ns - start_ns) / step_ns - 0.5) for time_ns in span_ns)
            if held >= count:
                break
            if held > first:
                yield first, held
            first = max(first, after)
        if first < count:
            yield first, count

    def _note(self, start_ns: int, end_ns: int, step_ns: float) -> None:
        """Add a span, joined with those that it touches."""
        spans = self._spans_ns
        low = high = bisect_right(spans, (start_ns, end_ns))
        if low and spans[low - 1][1] > start_ns - step_ns / 2:
            low -= 1
            start_ns, end_ns = spans[low][0], max(end_ns, spans[low][1])
        while high < len(spans) and spans[high][0] < end_ns + step_ns / 2:
            end_ns = max(end_ns, spans[high][1])
            high += 1
        spans[low:high] = [(start_ns, end_ns)]
