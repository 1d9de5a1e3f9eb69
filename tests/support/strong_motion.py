"""Real accelerograms of large earthquakes, with a simulated gyro and what geodesy knows of them."""

import csv
from dataclasses import dataclass
from functools import cache

import numpy as np
import obspy
from scipy import signal
from scipy.interpolate import CubicSpline

from rt6c.simulate.flaws import Flaws
from rt6c.simulate.motion import Earthquake, Truth
from tests.support.flawed import recorded

IQUIQUE = [f"iquique-{name}" for name in ("PSGCX", "MNMCX", "TA01", "PB02", "PB03", "PB06")]
WITH_TRUTH = [*IQUIQUE, "illapel-GO04", "tohoku-FKS011", "kaikoura-HSES", "laquila-AQU", "anchorage-D2"]


@dataclass(frozen=True)
class Accelerogram:
    rate_hz: int
    body: np.ndarray
    """A still gyro with a blueSeis's noise, and the real acceleration. A missing component is noise."""
    p_s: float
    offset_m: np.ndarray
    """NaN where it is not known."""
    offset_sigma_m: float
    gnss_s: np.ndarray
    gnss_m: np.ndarray

    @property
    def times_s(self):
        return np.arange(len(self.body)) / self.rate_hz


@cache
def accelerogram(folder, name):
    with (folder / "strong-motion" / "offsets.csv").open() as file:
        (row,) = [row for row in csv.DictReader(file) if row["record"] == name]
    stream = obspy.read(folder / "strong-motion" / f"{name}.mseed")
    first, gnss = stream.select(channel="HN?")[0], stream.select(channel="LY?")
    rate_hz = round(first.stats.sampling_rate)
    noise = np.repeat([2.2e-8 * np.sqrt(rate_hz / 2), 1e-4], 3)
    body = np.random.default_rng(0).normal(size=(len(first), 6)) * noise
    gnss_s = gnss[0].times(reftime=first.stats.starttime) if gnss else np.zeros(0)
    gnss_m = np.full((len(gnss_s), 3), np.nan)
    for trace in stream:
        (gnss_m if trace in gnss else body[:, 3:])[:, "ENZ".index(trace.stats.channel[2])] = trace.data
    known = [float(row[key] or "nan") for key in ("p_s", "east_m", "north_m", "up_m", "truth_sigma_m")]
    return Accelerogram(rate_hz, body, known[0], np.array(known[1:4]), known[4], gnss_s, gnss_m)


class Hybrid:
    """Ground that moves as the accelerogram says above 0.03 Hz and as GNSS says below, and also tilts."""

    def __init__(self, record):
        times, rate_hz = record.times_s, record.rate_hz
        begun = np.clip((times - record.p_s) / 5, 0, 1)[:, None]
        # Padding lets the accelerogram be integrated in the frequency domain.
        acceleration = (record.body[:, 3:] - record.body[: 10 * rate_hz, 3:].mean(axis=0)) * (times > record.p_s)[
            :, None
        ]
        acceleration = signal.detrend(acceleration, axis=0) * signal.windows.tukey(len(times), 0.05)[:, None]
        hz = np.fft.rfftfreq(2 * len(times), 1 / rate_hz)[:, None]
        gain = -(hz**6) / (hz**8 + 0.03**8) / (2 * np.pi) ** 2 / (1 + (hz / 10) ** 8)
        quick_m = np.fft.irfft(gain * np.fft.rfft(acceleration, 2 * len(times), axis=0), axis=0)[: len(times)]
        gnss_m = np.column_stack([np.interp(times, record.gnss_s, each) for each in record.gnss_m.T])
        slow_m = signal.sosfiltfilt(signal.butter(4, 0.03, fs=rate_hz, output="sos"), gnss_m, axis=0, padlen=6000)
        self._place = CubicSpline(times, (quick_m + slow_m) * begun**3 * (10 - 15 * begun + 6 * begun**2))
        self.strongest_s = times[np.argmax(abs(acceleration).sum(axis=1))]
        self._tilting = Earthquake(self.strongest_s - 15, 50, 5e-4, 0, offset_m=(0, 0, 0))

    def at(self, time_s):
        tilt = self._tilting.at(time_s)
        return Truth(tilt.angle_rad, tilt.euler_rate_rad_s, *(self._place(time_s, order) for order in range(3)))


def hybrid(record, seed, flawed):
    """The true displacement, and what simulated sensors read."""
    motion, length_s = Hybrid(record), len(record.body) / record.rate_hz
    flaws = Flaws.ordinary(seed, (motion.strongest_s - 5, motion.strongest_s + 10)) if flawed else Flaws()
    times, body = recorded(motion, None, seed, length_s, record.rate_hz, flaws=flaws)
    return motion.at(times).displacement_m, body


def path_errors_m(record, displacement_m):
    """Against GNSS, for 150 s after P."""
    epochs = np.flatnonzero(record.gnss_s >= record.p_s)[:150]
    ours_m = [np.interp(record.gnss_s[epochs], record.times_s[: len(each)], each) for each in displacement_m.T]
    return np.transpose(ours_m) - record.gnss_m[epochs]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
