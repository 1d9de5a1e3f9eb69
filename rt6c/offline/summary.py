"""What a correction of files gave."""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from rt6c.core.block import Block
from rt6c.core.conventions import format_time
from rt6c.core.series import follows
from rt6c.offline.records import by_record
from rt6c.station.config import CorrectionConfig

log = logging.getLogger(__name__)

_MOST_NAMED = 20
_AXES = {"e": "east", "n": "north", "z": "up"}


class Summary:
    """Of one station."""

    def __init__(self, correction: CorrectionConfig) -> None:
        self._correction = correction
        self.samples = self.flagged = self.unsettled = self.records = 0
        self.spans: list[str] = []
        """The first that are flagged, in words."""
        self._offsets: list[tuple[int, str]] = []

    def counting(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The same blocks."""
        for first, record in by_record(blocks):
            self.records += 1
            largest_m, caveat = 0.0, ""
            for block in self._counting(record):
                if self._correction.displacement and block.sigma_windows is not None:
                    largest_m = max(largest_m, block.sigma_windows[:, 2:].max())
                if "restart" in block.flags and block is not first:
                    caveat = f"; the restart at {format_time(block.start_ns)} may have moved its zero"
                yield block
            if self._correction.displacement and len(self._offsets) < _MOST_NAMED:
                self._offsets.append((first.start_ns, describe_offset(block, largest_m, self._correction) + caveat))

    def offsets(self) -> Iterator[str]:
        """A line for each of the first records."""
        for start_ns, text in self._offsets:
            yield f"{format_time(start_ns)}: {text}" if self.records > 1 else text
        if self._offsets and self.records > len(self._offsets):
            yield f"and {self.records - len(self._offsets)} more, which --table lists"

    def _counting(self, blocks: Iterable[Block]) -> Iterator[Block]:
        first = last = None
        for block in blocks:
            if last and not (block.flags == last.flags and follows(block, last)):
                self._name(first or last, last)
                first = last = None
            self.samples += len(block.data)
            if block.flags:
                self.flagged += len(block.data)
                self.unsettled += len(block.data) * ("unsettled" in block.flags)
                first, last = first or block, block
            yield block
        if last:
            self._name(first or last, last)

    def _name(self, first: Block, last: Block) -> None:
        if len(self.spans) < _MOST_NAMED:
            span = f"{format_time(first.start_ns)} to {format_time(last.end_ns)}"
            self.spans.append(f"{first.station}: {span} is flagged {', '.join(first.flags)}")


def describe_offset(last: Block, largest_sigma_m: float, correction: CorrectionConfig) -> str:
    """Where a record with displacement ends, and how uncertain it was at the worst."""
    factor, unit = _unit_for(largest_sigma_m)
    worst = f"sigma reaches {float(f'{largest_sigma_m * factor:.2g}'):g} {unit}"
    if correction.displacement_highpass_hz:
        return f"no offset, since displacement is high-passed at {correction.displacement_highpass_hz:g} Hz; {worst}"
    assert last.sigma and last.sigma.disp_m
    columns, sigmas_m = [column for column in last.columns if column.startswith("disp_")], np.array(last.sigma.disp_m)
    offsets_m = np.array([last[column][-1] for column in columns])
    factor, unit = _unit_for(max(*abs(offsets_m), *sigmas_m))
    parts = (
        f"{_with_sigma(offset, sigma)} {unit} {_AXES.get(column[-1], column[-1].upper())}"
        for column, offset, sigma in zip(columns, offsets_m * factor, sigmas_m * factor, strict=True)
    )
    doubt = "" if (abs(offsets_m) > 2 * sigmas_m).any() else " (none beyond 2 sigma)"
    return f"offset {', '.join(parts)}{doubt}; {worst}"


def _unit_for(size_m: float) -> tuple[float, str]:
    return (1e6, "µm") if size_m < 1e-4 else (1e3, "mm") if size_m < 1e-2 else (1.0, "m")


def _with_sigma(value: float, sigma: float) -> str:
    """Both to the second digit of the sigma."""
    decimals = min(max(1 - math.floor(math.log10(sigma)), 0), 9) if 0 < sigma < math.inf else 3
    return f"{value:z.{decimals}f} ± {sigma:.{decimals}f}"


def log_flagged(summaries: Iterable[Summary]) -> None:
    for span in islice(chain.from_iterable(summary.spans for summary in summaries), _MOST_NAMED):
        log.warning("%s", span)
