"""Each station's blocks gathered into series, so that they share records and system calls."""

import time

from rt6c.core.block import Block
from rt6c.core.series import Series
from rt6c.miniseed.packer import SHARED_RECORDS


class Gatherer:
    """Holds each station's blocks until there are `enough_samples`, or the first has waited `longest_wait_s`."""

    def __init__(self, enough_samples: int, longest_wait_s: float, most_samples: int = 2**14) -> None:
        self._cuts = SHARED_RECORDS._replace(at_samples=most_samples)  # keeps each step of a backlog short
        self._enough_samples, self._longest_wait_s = enough_samples, longest_wait_s
        self._open: dict[str, Series] = {}
        self._began_s: dict[str, float] = {}

    def add(self, blocks: list[Block]) -> list[Series]:
        """Returns the series that are due, each station's in order."""
        now_s, due = time.monotonic(), []
        for count, block in enumerate(blocks, 1):
            series = self._open.get(block.station)
            if not (series and series.extend(block)):
                if series:
                    due.append(series)
                self._open[block.station], self._began_s[block.station] = Series(block, self._cuts), now_s
            if count % 256 == 0:
                time.sleep(0)  # lets the publishing thread have the GIL
        ready = [
            station
            for station, series in self._open.items()
            if series.samples >= self._enough_samples or now_s - self._began_s[station] >= self._longest_wait_s
        ]
        return due + [self._open.pop(station) for station in ready]

    def take_older(self, station: str, time_ns: int) -> list[Series]:
        """A station's series, if it begins before that time."""
        series = self._open.get(station)
        return [self._open.pop(station)] if series and series.blocks[0].start_ns < time_ns else []

    def take_all(self) -> list[Series]:
        due, self._open = list(self._open.values()), {}
        return due
