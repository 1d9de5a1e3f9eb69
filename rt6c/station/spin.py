"""Earth's spin as a test signal: a gyro at rest shows its own gain, latitude and heading."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rt6c.core.conventions import EARTH_SPIN_RAD_S, Floats
from rt6c.station.description import Station
from rt6c.station.symptoms import naming

_GAIN_TOLERANCE = 0.1
_ANGLE_TOLERANCE_DEG = 5.0
_SLIPS = {
    1e9: "nrad/s or nanoradian counts",
    1e6: "µrad/s",
    1e3: "mrad/s",
    180 / math.pi: "deg/s",
}


@dataclass(frozen=True)
class Spin:
    gain: float
    """The measured rate over Earth's."""
    latitude_deg: float
    heading_deg: float
    """Where the axis that is taken for north really points, clockwise from north."""
    uncertainty: float
    """The standard error of the measured rate over Earth's."""

    @property
    def resolved(self) -> bool:
        """Whether the record was quiet and long enough to tell."""
        return self.uncertainty < 0.03 * max(self.gain, 1.0)


def measure_spin(rotation_rad_s: Floats) -> Spin:
    """From rows of east, north and up rate."""
    # The scatter of partial means counts slow motion as well as white noise.
    parts = np.array([part.mean(axis=0) for part in np.array_split(rotation_rad_s, min(8, len(rotation_rad_s)))])
    scatter = math.sqrt(parts.var(axis=0, ddof=1).sum() / len(parts)) if len(parts) > 1 else math.inf
    return spin_of(rotation_rad_s.mean(axis=0).tolist(), scatter)


def spin_of(mean_rad_s: Sequence[float], error_rad_s: float) -> Spin:
    """From the mean rate east, north and up, and its standard error."""
    east, north, up = (rate / EARTH_SPIN_RAD_S for rate in mean_rad_s)
    return Spin(
        gain=math.hypot(east, north, up),
        latitude_deg=math.degrees(math.atan2(up, math.hypot(east, north))),
        heading_deg=math.degrees(math.atan2(-east, north)),
        uncertainty=error_rad_s / EARTH_SPIN_RAD_S,
    )


def spin_warnings(spin: Spin, station: Station) -> list[str]:
    """What the measured spin says is wrong with a station's description."""
    if not spin.resolved:
        return []
    wrong_gain = abs(spin.gain - 1) > _GAIN_TOLERANCE + 3 * spin.uncertainty
    found = (_gain_warnings if wrong_gain else _direction_warnings)(spin, station)
    return [naming(warning, station.config.rotation.channels) for warning in found]


def _direction_warnings(spin: Spin, station: Station) -> list[str]:
    warnings = []
    tolerance_deg = _ANGLE_TOLERANCE_DEG + 3 * math.degrees(spin.uncertainty)
    source, latitude_deg = "configuration", station.latitude_deg
    if latitude_deg is None:
        source, latitude_deg = "inventory", station.metadata_latitude_deg
    if latitude_deg is not None and abs(latitude_deg - spin.latitude_deg) > tolerance_deg:
        warnings.append(
            f"Earth's spin gives latitude {spin.latitude_deg:.1f}°, but the {source} has {latitude_deg:g}°: "
            "correct it there, or look for swapped or reversed rotation axes"
        )
    # Near a pole the spin has no horizontal part to show a heading.
    if abs(spin.heading_deg) * math.cos(math.radians(spin.latitude_deg)) > tolerance_deg:
        warnings.append(
            f"Earth's spin puts the rotation sensor's north at azimuth {spin.heading_deg % 360:.1f}°: "
            "look for swapped or reversed channels, or add that angle to rotation.azimuth"
        )
    return warnings


def _gain_warnings(spin: Spin, station: Station) -> list[str]:
    seen = f"the gyro at rest reads {spin.gain:.4g} times Earth's spin"
    for (factor, name), inverse in itertools.product(_SLIPS.items(), (False, True)):
        if abs(spin.gain * (factor if inverse else 1 / factor) - 1) < _GAIN_TOLERANCE:
            cause = f"as if rad/s were taken for {name}" if inverse else f"as if {name} were taken for rad/s"
            return [f"{seen}, {cause}: correct rotation.units or rotation.sensitivity"]
    remedy = "check rotation.units and rotation.sensitivity"
    if station.latitude_deg is None:
        return [f"{seen}: {remedy}; if the mean was removed or the gyro has a bias of its own, set latitude"]
    # With a latitude, a missing mean is expected and modelled.
    return [] if spin.gain < _GAIN_TOLERANCE else [f"{seen}, and the excess is taken as its bias: {remedy}"]
