"""What a DataLink server missed and the archive holds: only its times are kept, and the samples are read back."""

import heapq
import os
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from rt6c.core.block import Block
from rt6c.core.conventions import DAY_NS, NS_PER_S
from rt6c.core.series import Series, gather, rows
from rt6c.miniseed.decoder import Decoder
from rt6c.miniseed.flag_bits import flags_of
from rt6c.miniseed.packer import SHARED_RECORDS, channel_id
from rt6c.miniseed.sds import day_file
from rt6c.sinks.dayfile import RECORD_BYTES, stated_reach_ns
from rt6c.sinks.scaling import Scaling

_READ_BYTES = 2**16
_CUTS = SHARED_RECORDS._replace(at_samples=1024)


class Span(msgspec.Struct, frozen=True):
    """Unbroken output of one station."""

    station: str
    start_ns: int
    end_ns: int
    rate_hz: float
    columns: tuple[str, ...]

    @classmethod
    def of(cls, block: Block) -> "Span":
        return cls(block.station, block.start_ns, block.end_ns, block.rate_hz, block.columns)

    @property
    def samples(self) -> int:
        return round((self.end_ns - self.start_ns) * self.rate_hz / NS_PER_S)


class Owed:
    """Each station's spans in order, and the stations in turn."""

    def __init__(self) -> None:
        self._spans: dict[str, deque[Span]] = {}

    def __bool__(self) -> bool:
        return bool(self._spans)

    def __iter__(self) -> Iterator[Span]:
        return (span for spans in self._spans.values() for span in spans)

    def add(self, span: Span) -> None:
        spans = self._spans.setdefault(span.station, deque())
        alike = spans and (spans[-1].rate_hz, spans[-1].columns) == (span.rate_hz, span.columns)
        if alike and abs(span.start_ns - spans[-1].end_ns) <= NS_PER_S / span.rate_hz / 2:
            span = replace(spans.pop(), end_ns=span.end_ns)
        spans.append(span)

    def next_part(self, most_samples: int) -> Span:
        span = next(iter(self))
        return replace(span, end_ns=min(span.end_ns, span.start_ns + round(most_samples * NS_PER_S / span.rate_hz)))

    def remove(self, part: Span) -> None:
        """What `next_part` gave."""
        spans = self._spans.pop(part.station)
        if (rest := replace(spans.popleft(), start_ns=part.end_ns)).samples > 0:
            spans.appendleft(rest)
        if spans:
            self._spans[part.station] = spans


def read_back(root: Path, scaling: Scaling, span: Span) -> tuple[list[Series], int]:
    """Series of one column each, in order of time; and the most samples that a channel lacks."""
    channels = [list(gather(_column(root, scaling, span, column), _CUTS)) for column in span.columns]
    lacking = span.samples - min(sum(series.samples for series in its) for its in channels)
    in_order = heapq.merge(*channels, key=lambda series: series.blocks[0].start_ns)
    return list(in_order), lacking if lacking > 1 else 0  # a drifting clock moves a sample to the next span


def _column(root: Path, scaling: Scaling, span: Span, column: str) -> Iterator[Block]:
    model = Block(span.station, 0, span.start_ns, span.rate_hz, (column,), (), np.zeros((0, 1)))
    half_ns, gain, found = round(NS_PER_S / span.rate_hz / 2), scaling.gains(model)[0] or 1.0, 0
    from_ns, until_ns, channel = span.start_ns - half_ns, span.end_ns - half_ns, channel_id(model, column)
    for day in range(span.start_ns // DAY_NS, until_ns // DAY_NS + 1):
        for block in _records(day_file(root, channel, day), channel, day, from_ns, model):
            first, stop = (max(int(np.ceil((ns - block.start_ns) / (2 * half_ns))), 0) for ns in (from_ns, until_ns))
            if len((part := rows(block, first, stop)).data):
                yield replace(part, data=part.data / gain)
                found += len(part.data)
            if found >= span.samples - 1 and block.end_ns >= until_ns:
                return


def _records(path: Path, channel: str, day: int, from_ns: int, model: Block) -> Iterator[Block]:
    """Those of a day file from the first that can reach a time."""
    try:
        file = path.open("rb")
    except OSError:
        return
    with file:

        def reach_ns(number: int) -> int:
            return stated_reach_ns(os.pread(file.fileno(), RECORD_BYTES, number * RECORD_BYTES), day) or from_ns

        file.seek(RECORD_BYTES * bisect_left(range(path.stat().st_size // RECORD_BYTES), from_ns, key=reach_ns))
        decoder = Decoder([(channel, 0)], buffer_bytes=_READ_BYTES)
        while chunk := file.read(_READ_BYTES):
            decoder.restart()
            decoder.space()[: len(chunk)] = chunk
            decoder.filled(len(chunk))
            while (batch := decoder.take(0, final=True)) is not None:
                fields = batch.records[["start_ns", "first", "count", "quality", "first_byte"]].tolist()
                for start_ns, first, count, quality, at in fields:
                    flags = flags_of(chunk[at : at + RECORD_BYTES])
                    data, percent = batch.samples[first : first + count, None], quality - 1 if quality else None
                    yield replace(model, start_ns=start_ns, flags=flags, data=data, timing_quality=percent)
