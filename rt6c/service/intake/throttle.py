"""A backlog can wait in its server for the outputs; rushed through, it would leave a hole in them."""

import time
from collections.abc import Callable

import numpy as np

from rt6c.core.conventions import NS_PER_S
from rt6c.sinks.base import MAX_QUEUED_SAMPLES
from rt6c.stream.pipeline import Pipeline

LATE_NS = 10 * NS_PER_S
_SLOWEST_PACE = 1.1
_SHORTEST_BURST_S, _LONGEST_BURST_S = 5.0, 60.0


class Throttle:
    """Never slows a channel to real time, so live data pass however late they are, and a backlog always shrinks."""

    def __init__(self, pipeline: Pipeline, outputs_busy: Callable[[], bool]) -> None:
        self._pipeline, self.applies = pipeline, outputs_busy
        self._due_s: dict[int, float] = {}
        """By ring: when its next record may pass."""

    def admits(self, record: np.void, arrival_ns: int) -> bool:
        """Ask only while it `applies`."""
        ring, rate_hz, now_s = int(record["ring"]), float(record["rate_hz"]), time.monotonic()
        length_s = min(int(record["count"]) / rate_hz, 600.0) if rate_hz > 0 else 0.0
        if 0 <= arrival_ns - int(record["start_ns"]) < LATE_NS + length_s * NS_PER_S:
            return True
        # Live data come in bursts too. Those of all stations together may fill a quarter of a queue.
        share_s = MAX_QUEUED_SAMPLES / 4 / len(self._pipeline.processors) / max(rate_hz, 1.0)
        if (due_s := self._due_s.get(ring, now_s)) > now_s + min(max(share_s, _SHORTEST_BURST_S), _LONGEST_BURST_S):
            return False
        self._due_s[ring] = max(due_s, now_s) + length_s / _SLOWEST_PACE
        return True
