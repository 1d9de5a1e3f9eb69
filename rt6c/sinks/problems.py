"""What is wrong with an output at present: shown in every heartbeat, but logged once."""

import logging
import time

log = logging.getLogger(__name__)

_QUIET_S = 60.0


class Problems:
    """The latest problem of each subject, such as a station. Use it from one thread at a time."""

    def __init__(self, output: str) -> None:
        self._output = output
        self._open: dict[str, tuple[str, float]] = {}
        """Text and time, oldest first."""
        self._seen_s: dict[str, float] = {}
        self._announced = False

    @property
    def latest(self) -> str | None:
        return next(reversed(self._open.values()))[0] if self._open else None

    def report(self, subject: str, kind: str, text: str) -> None:
        """Logged unless the same `kind` is going on: a full disk is one event, however many files it hits."""
        now_s = time.monotonic()
        if kind not in self._seen_s or (subject not in self._open and now_s - self._seen_s[kind] > _QUIET_S):
            log.error("%s: %s; publishing goes on", self._output, text)
            self._announced = True
        self._seen_s[kind] = now_s
        self._open.pop(subject, None)
        self._open[subject] = text, now_s

    def clear(self, subject: str) -> None:
        """`subject` works. Problems that have not recurred lapse too, since their station may have gone silent."""
        self._open.pop(subject, None)
        while self._open and time.monotonic() - self._open[oldest := next(iter(self._open))][1] > _QUIET_S:
            del self._open[oldest]
        if self._announced and not self._open:
            log.info("%s: working again", self._output)
            self._announced = False
