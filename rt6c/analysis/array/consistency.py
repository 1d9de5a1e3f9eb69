"""Each station against the others.

Rotation rests on differences of a few per cent between stations, so one that is turned, dead or of the wrong gain
outweighs it. A station's motion should be what a plane through its neighbours' gives, but for a wave's curvature.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from rt6c.analysis.array.layout import IN_LINE, VELOCITY_M_S, breadth
from rt6c.core.conventions import Floats

_NEIGHBOURS, _MOST_BAD_NEIGHBOURS = 8, 2
_USUAL_GAIN_ERROR = 0.015
_SCATTERS = 3.0  # a station may stray by so many times what its neighbours do
_GROSS = 0.1  # of the motion; a station that strays by less is only named
_SURE = 4.0  # a misfit of so many times the allowed one is the station's own
_LOUDER = 10.0
_ALIKE, _TURNED_RAD = 0.3, math.radians(45)  # a correlation, and the turn that it can show
_TRIANGLE = 0.2  # what one of three may differ by, since no plane can be fitted to the other two


class Suspect(NamedTuple):
    station: int
    cause: str
    left_out: bool


class _Misfit(NamedTuple):
    share: float
    """The RMS of what the neighbours do not predict, over that of the motion."""
    allowed: float
    weights: Floats
    """Of all stations, for the prediction."""

    @property
    def score(self) -> float:
        return self.share / self.allowed

    @property
    def standardised(self) -> float:
        """The share, less what the prediction's weights magnify."""
        return self.share / math.hypot(1, *self.weights)


def find_suspects(velocity_m_s: Floats, positions_m: Floats, high_hz: float) -> list[Suspect]:
    """`velocity_m_s` is by sample, station and east, north, up, with NaN where a station has no horizontals."""
    suspects: list[Suspect] = []
    # As east + i north, so that a turn is a factor like a gain.
    for motion in (velocity_m_s[:, :, 2], velocity_m_s[:, :, 0] + 1j * velocity_m_s[:, :, 1]):
        gone = {suspect.station for suspect in suspects if suspect.left_out}
        stations = [k for k in np.flatnonzero(np.isfinite(motion[0])).tolist() if k not in gone]
        if len(stations) >= 3:
            suspects += _Comparison(np.nan_to_num(motion), positions_m, stations, high_hz).suspects()
    return suspects


class _Comparison:
    """Of the verticals, or of the horizontals."""

    def __init__(self, motion: NDArray[np.inexact], positions_m: Floats, stations: list[int], high_hz: float) -> None:
        self._usual_wavenumber = 2 * math.pi * high_hz / VELOCITY_M_S
        self._motion, self._positions_m, self._stations = motion, positions_m, stations
        self._products: Floats = np.real(motion.conj().T @ motion)

    def suspects(self) -> Iterator[Suspect]:
        sizes = np.sqrt(np.diag(self._products))
        ratios = {station: sizes[station] / np.median(sizes[self._stations]) for station in self._stations}
        # This much holds at any aperture.
        for station in (station for station, ratio in ratios.items() if not 1 / _LOUDER < ratio < _LOUDER):
            cause = (
                f"its {self._name} motion is {ratios[station]:.2g} times the others': check its gain, and that it works"
            )
            yield Suspect(station, cause, spared := self._set_aside(station))
            if not spared:
                return
        while True:
            misfits = {station: self._misfit(station) for station in self._stations}
            worst = max(misfits, key=lambda station: misfits[station].score)
            if (misfit := misfits.pop(worst)).score <= 1:
                yield from self._unlike_the_mean()
                return
            # A fault also shows at the stations that are predicted from it. Among four, it shows at all.
            rivals = [
                other
                for other, its in misfits.items()
                if (its.score > max(1, misfit.score / 2) and len(misfits) < 4)
                or (its.score <= 1 < _SURE / misfit.score and its.standardised > misfit.standardised)
            ]
            spared = not rivals and self._set_aside(worst)
            yield Suspect(worst, self._cause(worst, misfit), spared and misfit.share > _GROSS)
            for rival in rivals:
                yield Suspect(rival, f"its {self._name} motion may be what disagrees with the others'", left_out=False)
            if not spared:
                return

    def _unlike_the_mean(self) -> Iterator[Suspect]:
        """Near a source or on rough ground no plane fits, but stations that correlate still show a large turn."""
        sizes = np.sqrt(np.diag(self._products))
        for station in self._stations:
            near = self._neighbours(station)
            correlations = self._products[np.ix_(near, near)] / np.outer(sizes[near], sizes[near])
            # Far enough from the others, a sound station is in the wave's other phase.
            apart_m = np.linalg.norm(self._positions_m[near].mean(axis=0) - self._positions_m[station])
            reach_m = min(2 * pdist(self._positions_m[near]).max(), _TURNED_RAD / self._usual_wavenumber)
            if correlations.min() < _ALIKE or apart_m > reach_m:
                continue
            own, mean = self._motion[:, station], self._motion[:, near].mean(axis=1)
            likeness = complex(np.vdot(mean, own) / np.linalg.norm(mean) / sizes[station])
            if abs(likeness) > _ALIKE and abs(np.angle(likeness)) > _TURNED_RAD:
                yield Suspect(station, self._by_factor(likeness / abs(likeness)), left_out=False)

    def _neighbours(self, station: int) -> list[int]:
        distances_m = np.linalg.norm(self._positions_m - self._positions_m[station], axis=1)
        return sorted((k for k in self._stations if k != station), key=lambda k: distances_m[k])[:_NEIGHBOURS]

    @property
    def _name(self) -> str:
        return "horizontal" if np.iscomplexobj(self._motion) else "vertical"

    def _set_aside(self, station: int) -> bool:
        """Unless the others would be no array."""
        rest = [other for other in self._stations if other != station]
        if possible := len(rest) >= 3 and breadth(self._positions_m[rest]) >= IN_LINE:
            self._stations = rest
        return possible

    def _misfit(self, station: int) -> _Misfit:
        """Against those of its neighbours that agree best among themselves, since others may be faulty too."""
        near = self._neighbours(station)
        least = max(len(near) - _MOST_BAD_NEIGHBOURS, min(len(near), 4))
        groups = (list(group) for size in range(least, len(near) + 1) for group in combinations(near, size))
        return min((self._against(station, group) for group in groups), key=lambda misfit: misfit.allowed)

    def _against(self, station: int, group: list[int]) -> _Misfit:
        offsets_m, products = (
            self._positions_m[group] - self._positions_m[station],
            self._products[np.ix_(group, group)],
        )
        power = max(float(np.diag(products).mean()), np.finfo(float).tiny)

        def share(rows: Floats) -> float:
            return math.sqrt(max(float(np.sum((rows @ products) * rows)), 0) / power)

        weights = np.zeros(len(self._products))
        if len(group) < 3 or breadth(offsets_m) < IN_LINE:
            weights[group] = 1 / len(group)
            allowed = _TRIANGLE + 2 * _SCATTERS * share(np.eye(len(group)) - 1 / len(group))
            allowed += self._usual_wavenumber * float(np.linalg.norm(offsets_m.mean(axis=0)))
        else:
            plane = np.column_stack([np.ones(len(group)), offsets_m[:, :2]])
            fit = np.linalg.pinv(plane)
            weights[group], wavenumber = fit[0], share(fit[1:])
            scatter = share(np.eye(len(group)) - plane @ fit) / math.sqrt(max(len(group) - 3, 1))
            curvature = wavenumber**2 * float(abs(fit[0]) @ np.sum(offsets_m**2, axis=1)) / 2
            height = wavenumber * abs(float(fit[0] @ offsets_m[:, 2]))
            allowed = math.hypot(1, *fit[0]) * (_USUAL_GAIN_ERROR + _SCATTERS * scatter) + curvature + 2 * height
        difference = weights - (np.arange(len(weights)) == station)
        return _Misfit(math.sqrt(max(difference @ self._products @ difference, 0) / power), allowed, weights)

    def _cause(self, station: int, misfit: _Misfit) -> str:
        own, expected = self._motion[:, station], self._motion @ misfit.weights
        error = np.linalg.norm(own - expected)

        def factor_from(other: NDArray[np.inexact]) -> complex | None:
            """If one explains the error."""
            factor = np.vdot(other, own) / np.vdot(other, other)
            return complex(factor) if np.linalg.norm(own - factor * other) < error / 2 else None

        if factor := factor_from(expected):
            return self._by_factor(factor)
        if factor_from(expected.conj()):
            return "its horizontals are swapped, or one of them is reversed"
        return f"its {self._name} motion is {misfit.share:.0%} off the others': check its channels, clock and position"

    def _by_factor(self, factor: complex) -> str:
        if abs(math.log(abs(factor))) > abs(np.angle(factor)) or abs(factor) < 0.5:
            return f"its {self._name} motion is {abs(factor):.3g} times the others': check its gain"
        if self._name == "vertical":
            return "its vertical points the other way: check its dip and its sign"
        return f"its horizontals are turned by {math.degrees(np.angle(factor)):.0f}° clockwise from their azimuths"
