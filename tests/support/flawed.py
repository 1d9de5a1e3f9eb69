"""Earthquakes that leave a 37 cm offset, as flawed sensors record them."""

from dataclasses import replace

import numpy as np

from rt6c.simulate.flaws import Flaws
from rt6c.simulate.motion import Coda, Earthquake, Together

ONSET_S = 30
AFTERSHOCK = Earthquake(0, 15, 6e-4, 0.6, (-2e-4, 1e-4, 0), (0.04, 0.03, -0.02))


def scenario(kind, duration_s, seed):
    parts = [Earthquake(ONSET_S, duration_s, seed=seed)]
    if kind == "overshoot":  # to three times the permanent tilt, and back
        for onset_s, sign in ((ONSET_S, 1), (ONSET_S + 0.3 * duration_s, -1)):
            tilt_rad = (sign * 1.2e-3, -sign * 1.6e-3, 0.0)
            parts.append(Earthquake(onset_s, 0.7 * duration_s, 0, 0, tilt_rad, (0, 0, 0)))
    if kind == "aftershock":
        parts.append(replace(AFTERSHOCK, onset_s=ONSET_S + duration_s + (0, 5, 15, 30, 60)[seed % 5], seed=seed + 100))
    if kind == "coda":
        parts += [Coda(ONSET_S, 0.01, seed=seed), Coda(ONSET_S + 10, 0.02, (0.03, 0.06), 15, 100, seed + 100)]
    return Together(tuple(parts))


def end_s(motion):
    """Of the last shock."""
    return max(part.end_s for part in motion.parts if isinstance(part, Earthquake))


def scaled(quake, factor):
    sizes = {name: factor * getattr(quake, name) for name in ("peak_angle_rad", "peak_acceleration_m_s2")}
    lasting = {name: tuple(factor * np.array(getattr(quake, name))) for name in ("tilt_rad", "offset_m")}
    return replace(quake, **sizes, **lasting)


def ordinary(duration_s, seed):
    return Flaws.ordinary(seed, (ONSET_S + 0.15 * duration_s, ONSET_S + 0.45 * duration_s))


def recorded(motion, duration_s, seed, length_s, rate_hz=200, accel_noise=1e-6, flaws=None):
    """Times, and rows of what the six channels read."""
    flaws = flaws or ordinary(duration_s, seed)
    times = np.arange(round(length_s * rate_hz)) / rate_hz
    body = np.hstack([flaws.gyro_rad_s(motion, times, 24.0), flaws.accelerometer_m_s2(motion, times)])
    noise = np.random.default_rng(seed).normal(size=body.shape) * np.repeat([2.2e-8, accel_noise], 3)
    return times, body + noise * np.sqrt(rate_hz / 2)
