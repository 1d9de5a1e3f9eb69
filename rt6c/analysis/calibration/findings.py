"""What a calibration found, and why it left the rest alone."""

import math

import numpy as np
from msgspec import Struct

from rt6c.analysis.calibration.fit import UNEXPLAINED_SHARE, Fit
from rt6c.analysis.calibration.keys import changed_by, flaws_in
from rt6c.analysis.calibration.model import FLAWS, USEFUL, USUAL_COVARIANCE, Name
from rt6c.analysis.calibration.spectra import Spectra
from rt6c.analysis.signals import Band
from rt6c.station.config import StationConfig

_DIRECTIONS = ("east", "north", "up")
_UNITS: dict[Name, str] = {"lever_arm": "m", "lag": "s", "gain": "", "turn": "deg", "level": "deg"}
_WORDS: dict[Name, str] = {
    "lever_arm": "lever arm {}",
    "lag": "lag",
    "gain": "gain of {}",
    "turn": "turn about {}",
    "level": "level about {}",
    "skew": "skew of the axes",
    "spread": "spread of the proof masses",
    "scale": "gains of the translation channels",
}


class Parameter(Struct, frozen=True, kw_only=True):
    name: Name
    axis: str | None
    """A direction, or for a gain the gyro's channel."""
    unit: str
    before: float
    after: float
    """What the new configuration holds."""
    estimate: float | None
    sigma: float | None
    """One standard deviation."""
    left_alone: str | None
    """Why the record cannot determine it."""

    @property
    def title(self) -> str:
        return _WORDS[self.name].format(self.axis)


class Findings(Struct, frozen=True, kw_only=True):
    """What `rt6c calibrate --json` prints."""

    station: str
    start_ns: int
    rate_hz: float
    n: int
    changed: bool
    declined: str | None
    """Why the record determines nothing at all."""
    band_hz: Band | None
    left_percent: tuple[float, float] | None
    """In that band, before and after: the acceleration left, over the gravity that tilt leaks."""
    parameters: tuple[Parameter, ...]
    notes: tuple[str, ...]


def parameters(
    first: StationConfig, station: StationConfig, fit: Fit | None, begins_at_rest: bool
) -> tuple[Parameter, ...]:
    """`fit` counts its changes from the configuration `first`, and `station` is the new one."""
    before, after, found = flaws_in(first), flaws_in(station), []
    fitted = flaws_in(changed_by(first, fit.change)) if fit else before
    for k, flaw in enumerate(FLAWS):
        if flaw.name not in _UNITS:
            continue
        scale = math.degrees(1) if _UNITS[flaw.name] == "deg" else 1.0
        estimate = sigma = reason = None
        if fit is None:
            reason = "the record is of no use"
        elif fit.determined[k]:
            estimate, sigma = float(scale * fitted[k]), float(scale * fit.sigma[k])
        elif flaw.name == "level" and not begins_at_rest:
            reason = "the record does not begin at rest"
        else:
            reason = _why_left_alone(station, fit, k)
        found.append(
            Parameter(
                name=flaw.name,
                axis=_axis(station, k),
                unit=_UNITS[flaw.name],
                before=round(float(scale * before[k]), 12),
                after=round(float(scale * after[k]), 12),
                estimate=estimate,
                sigma=sigma,
                left_alone=reason,
            )
        )
    return tuple(found)


def why_no_fit(spectra: Spectra) -> str:
    return (
        f"At no frequency up to {spectra.hz[-1]:.2g} Hz does the gyro's tilt explain the acceleration to within "
        f"{UNEXPLAINED_SHARE:.0%}. Either the tilt is lost in noise, or the ground also moves sideways, as in an "
        "earthquake. If the sensors did only tilt, their units or axes are wrong: see `rt6c check`."
    )


def why_implausible(station: StationConfig, k: int) -> str:
    return (
        f"The {_title(station, k)} would have to change by more than a flaw of the sensors explains. Either the "
        "ground moves sideways in step with its tilt, as a building does, or the metadata are wrong: see `rt6c check`."
    )


def _why_left_alone(station: StationConfig, fit: Fit, k: int) -> str:
    if fit.information[k, k] * USEFUL[k] ** 2 < 1:
        return "too little rotation about the axes that show it"
    if fit.scatter[k] >= USEFUL[k]:
        return "the record fixes it too loosely"
    # What each other flaw, at its usual size, would be mistaken for.
    mistaken = abs(fit.information[k]) * np.sqrt(np.diag(USUAL_COVARIANCE))
    mistaken[k] = 0
    return f"cannot be told from the {_title(station, int(mistaken.argmax()))}"


def _title(station: StationConfig, k: int) -> str:
    return _WORDS[FLAWS[k].name].format(_axis(station, k))


def _axis(station: StationConfig, k: int) -> str | None:
    flaw = FLAWS[k]
    if flaw.name == "gain":
        return station.rotation.channels[flaw.axis]
    return _DIRECTIONS[flaw.axis] if flaw.name in ("lever_arm", "turn", "level") else None
