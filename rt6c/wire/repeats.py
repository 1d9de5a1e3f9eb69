"""The rows that a service sends again after it has started again."""

import math

from rt6c.core.block import Block
from rt6c.core.conventions import NS_PER_S
from rt6c.core.times import CLOCK_SLACK_NS


class Repeats:
    """Of one station. Messages may be cut anew, so rows are matched by time."""

    def __init__(self) -> None:
        self._reached_ns: int | None = None
        self._last: tuple[int, int] | None = None
        """The `seq` and the end of the block before."""

    def leading_rows(self, block: Block) -> int:
        """How many of the block's first rows are for times that were delivered before."""
        half_ns, last, self._last = NS_PER_S / block.rate_hz / 2, self._last, (block.seq, block.end_ns)
        # A service that runs on goes back in time only with its station's clock, and those rows are new.
        if last and block.seq > last[0] and "restart" in block.flags and block.start_ns < last[1] - half_ns:
            self._reached_ns = None
        reached_ns = block.start_ns if self._reached_ns is None else self._reached_ns
        # Rows that are dated in the future must not hide all that follow.
        publish_ns = block.timing.publish_ns if block.timing else None
        if publish_ns is None or block.end_ns < publish_ns + CLOCK_SLACK_NS:
            self._reached_ns = max(reached_ns, block.end_ns)
        return min(max(math.ceil((reached_ns - half_ns - block.start_ns) / (2 * half_ns)), 0), len(block.data))
