"""A record, or part of one, on its way into a ring."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from rt6c.core.conventions import NS_PER_S, Floats
from rt6c.stream.snapshot import PieceSnapshot


class Piece(NamedTuple):
    """Samples of one record. Once a channel has admitted it, NaN marks a short hole between valid ones."""

    start_ns: int
    rate_hz: float
    samples: Floats
    arrival_ns: int
    follows_invalid: bool = False
    early_at_ns: int = 0
    """How far its channel had come when this piece arrived ahead of time."""
    flags: int = 0
    """Those that its header calls for."""

    @property
    def length_ns(self) -> int:
        return round(len(self.samples) * NS_PER_S / self.rate_hz)

    @property
    def end_ns(self) -> int:
        return self.start_ns + self.length_ns

    def cut(self, start: int, stop: int | None = None) -> "Piece":
        start_ns = self.start_ns + round(start * NS_PER_S / self.rate_hz)
        return self._replace(start_ns=start_ns, samples=self.samples[start:stop])

    def save(self) -> PieceSnapshot:
        return PieceSnapshot(self.start_ns, self.rate_hz, self.samples.tobytes(), *self[3:])

    @classmethod
    def restored(cls, saved: PieceSnapshot) -> "Piece":
        samples = np.frombuffer(saved.samples, "<f8").astype(np.float64)
        return cls(saved.start_ns, saved.rate_hz, samples, *astuple(saved)[3:])
