"""Array-derived rotation: the uniform gradient at a free surface that fits the stations best."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from rt6c.analysis.array.layout import aperture_band, aperture_m, as_positions
from rt6c.analysis.streams import Take, takes_stream
from rt6c.core.conventions import Floats
from rt6c.core.errors import Rt6cError

_POISSON_SOLID = math.sqrt(3)


@takes_stream(velocity_m_s=Take("vel", by_station=True))
def derive_rotation(velocity_m_s: ArrayLike, positions_m: ArrayLike, vp_over_vs: float = _POISSON_SOLID) -> Floats:
    """The rotation rate at the centre of an array, as ObsPy's `array_rotation_strain` gives it.

    Args:
        velocity_m_s: Ground velocity, of shape (samples, stations, 3): east, north, up. It should be limited to the
            band that `aperture_band` gives. Displacement gives the angle instead. A `Stream` gives each station's
            velocity, in its own order.
        positions_m: Of shape (stations, 3), east, north and up from any origin; or (stations, 2) on level ground.
        vp_over_vs: The ratio of the P to the S velocity. It matters only where the stations' heights differ.

    Returns:
        Rotation rate in rad/s, of shape (samples, 3): about east, north and up.

    Raises:
        Rt6cError: If the shapes do not fit, a value is not finite, or the stations are under three or in line.
    """
    positions, velocity = as_positions(positions_m), np.asarray(velocity_m_s, dtype=np.float64)
    if velocity.shape[1:] != positions.shape or not np.isfinite(velocity).all():
        raise Rt6cError(
            f"velocity_m_s has shape {velocity.shape}: give finite values as (samples, {len(positions)}, 3)"
        )
    if not 1 < vp_over_vs < math.inf:
        raise Rt6cError(f"a vp_over_vs of {vp_over_vs:g} is impossible: give a number above 1")
    return np.tensordot(velocity, _weights(positions, vp_over_vs), 2)


def exact_below_hz(positions_m: Floats, velocity_m_s: float, error: float) -> float:
    """Up to this frequency, a Love or Rayleigh wave from any side is off by less than a share of its rotation.

    A wave is no uniform gradient, and how much that matters depends on the array's shape as well as on its size.
    """
    flat = as_positions(positions_m[:, :2])
    weights, azimuth = _weights(flat, _POISSON_SOLID), np.radians(np.arange(0, 180, 3))
    ahead = np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    up = np.broadcast_to([0.0, 0.0, 1.0], ahead.shape)
    left = np.cross(up, ahead)
    frequencies_hz = aperture_band(aperture_m(flat), velocity_m_s)[1] * np.geomspace(1e-3, 1, 600)
    wavenumber = 2 * np.pi * frequencies_hz[:, None, None] / velocity_m_s
    # Over i·k, which leaves the true rotation of a unit wave as a plain vector.
    waves = np.exp(1j * wavenumber * (ahead @ flat.T)) / (1j * wavenumber)
    worst = np.zeros(len(frequencies_hz))
    for motion, truth in ((left, up / 2), (up, -left)):
        miss = np.einsum("fas,asr->far", waves, np.einsum("ac,scr->asr", motion, weights)) - truth
        worst = np.maximum(worst, (np.linalg.norm(miss, axis=2) / np.linalg.norm(truth, axis=1)).max(axis=1))
    return float(frequencies_hz[max(0, int(np.searchsorted(np.maximum.accumulate(worst), error)) - 1)])


def _weights(positions_m: Floats, vp_over_vs: float) -> Floats:
    """By station, component and axis of rotation.

    ObsPy's function is linear but takes one sample at a time, so it is given just an impulse on each channel.
    """
    from obspy.signal.array_analysis import array_rotation_strain

    stations = len(positions_m)
    east, north, up = np.eye(3 * stations).reshape(-1, stations, 3).transpose(2, 0, 1)
    with warnings.catch_warnings(action="ignore"):  # of few or ill-placed stations, which the callers judge
        found = array_rotation_strain(np.arange(stations), east, north, up, vp_over_vs, 1.0, positions_m, 1.0)
    return np.column_stack([found[f"ts_w{axis}"] for axis in "123"]).reshape(stations, 3, 3)
