"""How long a message waited for its subscriber, whatever the offset between the two machines' clocks."""

import time

_SURELY_EMPTY_NS = 250_000_000  # a queue that seems empty for less may be being refilled from the network
_DRIFT = 1e-4


class Backlog:
    """A message's delay is its wait plus an offset, which no delay can be less than."""

    def __init__(self) -> None:
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        self._offset_ns: int | None = None
        self._publish_ns = 0
        self._taken_ns = self._empty_ns = self._now_ns()

    def note_empty(self) -> None:
        """No message was waiting until now."""
        now_ns = self._now_ns()
        if self._offset_ns is None or now_ns - self._taken_ns > _SURELY_EMPTY_NS:
            self._empty_ns = now_ns

    def wait_ns(self, publish_ns: int) -> int:
        """Of the message that has just been taken."""
        now_ns = self._now_ns()
        if self._offset_ns is None:
            offset_ns = 0
        elif publish_ns < self._publish_ns:  # the publisher's clock has stepped back
            offset_ns = self._offset_ns + self._publish_ns - publish_ns
        else:
            offset_ns = self._offset_ns + round(_DRIFT * (publish_ns - self._publish_ns))
        # It cannot have come before the queue was last seen empty.
        self._offset_ns = min(max(offset_ns, self._empty_ns - publish_ns), now_ns - publish_ns)
        self._publish_ns, self._taken_ns = publish_ns, now_ns
        return now_ns - publish_ns - self._offset_ns

    def _now_ns(self) -> int:
        """This machine's clock, without its steps."""
        return self._epoch_ns + time.monotonic_ns()
