"""Few enough samples of a long series to draw it."""

import numpy as np

from rt6c.core.conventions import Floats

_MAX_POINTS = 3000


def thinned(values: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Times and values to draw: of a long series, the least and the greatest of each short run."""
    rows = np.arange(len(values))
    run = len(values) // _MAX_POINTS
    if run > 2:
        runs = np.pad(values, (0, -len(values) % run), "edge").reshape(-1, run)
        rows = np.unique(rows[::run, None] + np.column_stack([runs.argmin(axis=1), runs.argmax(axis=1)]))
    return rows / rate_hz, values[rows]


class Sketch:
    """As `thinned`, for three components that come in pieces, and in bounded memory."""

    def __init__(self) -> None:
        self._parts: list[list[Floats]] = [[], [], []]
        """For each component, arrays of two rows: times and values."""
        self._added = 0

    def add(self, times_s: Floats, values: Floats) -> None:
        for parts, column in zip(self._parts, values.T, strict=True):
            parts.append(np.array([times_s, column]))
        self._added += len(times_s)
        if self._added > 30 * _MAX_POINTS:
            self._parts, self._added = [[np.array(line)] for line in self.lines()], 0

    def lines(self) -> list[tuple[Floats, Floats]]:
        """The times and values of each component."""
        lines = []
        for times_s, values in map(np.hstack, self._parts):
            runs = np.floor((times_s - times_s[0]) * _MAX_POINTS / (np.ptp(times_s) or 1))
            order = np.lexsort((values, runs))
            firsts = np.flatnonzero(np.diff(runs[order], prepend=np.nan))
            kept = np.unique([0, len(values) - 1, *order[firsts], *order[firsts - 1]])
            lines.append((times_s[kept], values[kept]))
        return lines
