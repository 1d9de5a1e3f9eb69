"""Hours to months of a simulated station through the kernel, an hour at a time."""

import numpy as np

from rt6c.simulate.motion import Earthquake
from rt6c.station.config import CorrectionConfig
from rt6c.stream.corrector import Corrector, rest_state

RATE_HZ = 50
DAY_S = 86_400


def quake_at(onset_s, **changes):
    """It leaves 1 mrad of tilt."""
    return Earthquake(**{"onset_s": onset_s, "duration_s": 40, "tilt_rad": (6e-4, -8e-4, 0.0), **changes})


def simulate(quake, seconds, *, gyro_noise=2.2e-8, accel_noise=1e-6, fault=None, seed=0, latitude=None, **correction):
    """Yields times, the kernel's output and its error. Noise is per √Hz; `fault(times, body)` changes the readings."""
    random, corrector = np.random.default_rng(seed), None
    phases = random.uniform(0, 2 * np.pi, 3)
    for start_s in range(0, seconds, 3600):
        times = start_s + np.arange(min(3600, seconds - start_s) * RATE_HZ) / RATE_HZ
        # The ground rests before and after, so the costly closed form is needed for few distinct times.
        distinct, rows = np.unique(np.clip(times, quake.onset_s, quake.end_s), return_inverse=True)
        truth = quake.at(distinct)
        body = np.hstack([truth.gyro_rad_s(48.0), truth.accelerometer_m_s2()])[rows]
        body += random.normal(size=body.shape) * np.repeat([gyro_noise, accel_noise], 3) * np.sqrt(RATE_HZ / 2)
        body[:, :3] += 5e-8 * np.sin(2 * np.pi * times[:, None] / DAY_S + phases)
        if fault:
            fault(times, body)
        if corrector is None:
            corrector = Corrector(CorrectionConfig(**correction), RATE_HZ, rest_state(body[: 10 * RATE_HZ], latitude))
        out = corrector.process(body, len(body))
        yield times, out, out[:, :9] - truth.columns()[rows]


def errors(*args, **options):
    """All that `simulate` yields, joined."""
    return [np.concatenate(part) for part in zip(*simulate(*args, **options), strict=True)]


def minute_means(error):
    """The size of each minute's mean horizontal acceleration error."""
    return np.linalg.norm(error[:, 3:5].reshape(-1, 60 * RATE_HZ, 2).mean(axis=1), axis=1)


def displacement_error_m(times, error, onset_s):
    minute = error[(times >= onset_s) & (times < onset_s + 60), 3:6]
    return np.linalg.norm(np.cumsum(np.cumsum(minute, axis=0), axis=0), axis=1).max() / RATE_HZ**2
