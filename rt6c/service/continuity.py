"""Every hole in a station's output, whatever made it, as a loss with its span and cause."""

import time
from collections.abc import Mapping

from rt6c.core.block import Block
from rt6c.core.conventions import NS_PER_S
from rt6c.core.losses import Loss, Losses
from rt6c.core.times import CLOCK_SLACK_NS
from rt6c.stream.pipeline import Pipeline

CAUSES = ("input", "gap", "error")
_START_SLACK_NS = NS_PER_S  # six channels need not have a sample at the very time that was asked for


class Continuity:
    def __init__(self, pipeline: Pipeline, losses: Losses) -> None:
        self._pipeline, self._losses = pipeline, losses
        self._last: dict[str, Block] = {}
        self._furthest_ns: dict[str, int] = {}
        """Where output had got to before its present run."""

    def restore(self, published_ns: Mapping[str, int]) -> None:
        self._furthest_ns = dict(published_ns)

    def published_ns(self) -> dict[str, int]:
        """Where each station's output has got to."""
        ends_ns = {name: block.end_ns for name, block in self._last.items() if not _is_misdated(block)}
        return self._furthest_ns | ends_ns

    def keep_only(self, stations: set[str]) -> None:
        self._last = {name: block for name, block in self._last.items() if name in stations}
        self._furthest_ns = {name: ns for name, ns in self._furthest_ns.items() if name in stations}

    def note(self, block: Block) -> None:
        last, self._last[block.station] = self._last.get(block.station), block
        if last is None or "restart" in block.flags:
            self._note_run(block, last)
        if "gap" in block.flags:
            why = "a channel had a gap, which is filled with a straight line and flagged"
            self._losses.add(Loss(block.station, "gap", why, block.start_ns, block.end_ns, len(block.data)))

    def _note_run(self, block: Block, last: Block | None) -> None:
        """After a misdated run, the hole begins where the output had got to before it."""
        station = block.station
        ends_ns = [self._furthest_ns[station]] if station in self._furthest_ns else []
        if last and not _is_misdated(last):
            ends_ns.append(last.end_ns)
            self._furthest_ns[station] = max(ends_ns)
        half_ns = NS_PER_S / block.rate_hz / 2
        from_ns = max((ns for ns in ends_ns if ns < block.start_ns + half_ns), default=None)
        if from_ns is None or _is_misdated(block):
            return
        if block.start_ns - from_ns <= (3 * half_ns if "restart" in block.flags else _START_SLACK_NS):
            return
        processor = next(each for each in self._pipeline.processors if each.station.id == station)
        lacking = [channel.name for channel in processor.channels if channel.began_ns > from_ns and not channel.skipped]
        cause, why = "input", f"no usable records of {', '.join(lacking) or 'its channels'} came for that time"
        if processor.last_error:
            cause, why, processor.last_error = "error", processor.last_error, None
        samples = round((block.start_ns - from_ns) * block.rate_hz / NS_PER_S)
        self._losses.add(Loss(station, cause, why, from_ns, block.start_ns, samples))


def _is_misdated(block: Block) -> bool:
    return block.start_ns > time.time_ns() + CLOCK_SLACK_NS
