"""One record under every scheme, split at 0.1 Hz, and the errors between them (Rossi et al., 2025)."""

from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np
from msgspec import Struct

from rt6c.analysis.report.digest import Digest, Percents, digest, peaks, percents
from rt6c.analysis.report.tilt import TAIL_SHARE, baseline_rows
from rt6c.analysis.signals import MAX_SAMPLES, continuation, integrate, low_pass
from rt6c.core.conventions import Floats, Scheme
from rt6c.core.errors import Rt6cError
from rt6c.station.config import CorrectionConfig
from rt6c.stream.baseline import baseline_samples
from rt6c.stream.initial import start_corrector

BandName: TypeAlias = Literal["high", "low"]
Quantity: TypeAlias = Literal["angle", "acceleration", "displacement"]
Bands: TypeAlias = dict[BandName, Floats]
Source: TypeAlias = Scheme | Literal["observed"]

SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
BANDS: tuple[BandName, ...] = ("high", "low")
QUANTITIES: tuple[Quantity, ...] = ("angle", "acceleration", "displacement")
SPLIT_HZ = 0.1

_ACCELERATION, _ANGLE = slice(3, 6), slice(6, 9)
_PART_SAMPLES = 8192


class SweepPoint(Struct, frozen=True):
    """The two errors in angle, with the record's rotation scaled or its station moved."""

    scale: float
    latitude_deg: float | None
    total_angle_rad: dict[BandName, float]
    attitude_error_percent: dict[BandName, Percents]
    spin_error_percent: dict[BandName, Percents]


class SchemeRuns:
    """Runs the compiled kernels as the paper does: a fixed baseline and no drift tracking.

    A series is made anew whenever it is asked for, since all of them together would take over 1 kB a sample.
    """

    def __init__(self, motion: Floats, rate_hz: float, baseline_s: float, latitude_deg: float | None) -> None:
        self.rest = baseline_rows(len(motion), rate_hz, baseline_s)
        if len(motion) > MAX_SAMPLES:
            raise Rt6cError(
                f"the record is over the {MAX_SAMPLES:,} samples that the comparison takes: "
                "cut it to the event (--start and --end)"
            )
        if rate_hz < 10 * SPLIT_HZ:
            raise Rt6cError(f"data at {rate_hz:g} Hz have no high band: give 1 Hz or more")
        if latitude_deg is not None and not -90 <= latitude_deg <= 90:
            raise Rt6cError(f"{latitude_deg:g} is not a latitude: give degrees from -90 to 90")
        self.rate_hz, self.baseline_s, self.latitude_deg = rate_hz, baseline_s, latitude_deg
        self.mean = motion[: self.rest].mean(axis=0)
        self.demeaned: Floats = motion - self.mean
        self._digests: dict[Quantity, dict[str, dict[BandName, Digest]]] = {}

    def angle_rad(self, scheme: Scheme) -> Floats:
        return self._correct(scheme, _ANGLE, 1.0, self.latitude_deg)

    def acceleration_m_s2(self, source: Source) -> Floats:
        if source == "observed":
            return self.demeaned[:, 3:]
        return self._correct(source, _ACCELERATION, 1.0, self.latitude_deg)

    def displacement_m(self, acceleration_m_s2: Floats) -> Floats:
        return integrate(integrate(acceleration_m_s2, self.rate_hz), self.rate_hz)

    def bands(self, quantity: Quantity, source: Source) -> Bands:
        if quantity == "angle" and source != "observed":
            return self._split(self.angle_rad(source))
        return self._split(self.acceleration_m_s2(source), quantity == "displacement")

    def digests(self, quantity: Quantity) -> dict[str, dict[BandName, Digest]]:
        """By source. The first is what all are compared with."""
        if quantity not in self._digests:
            sources: tuple[Source, ...] = SCHEMES if quantity == "angle" else ("observed", *SCHEMES)
            plain = self.bands(quantity, sources[0])
            self._digests[quantity] = {
                source: self._digest(plain if source == sources[0] else self.bands(quantity, source), plain)
                for source in sources
            }
        return self._digests[quantity]

    @cached_property
    def late_angle_rad(self) -> Floats:
        """The end of the low band under `strapdown`."""
        return self.bands("angle", "strapdown")["low"][round((1 - TAIL_SHARE) * len(self.demeaned)) :].copy()

    def errors_percent(self, quantity: Quantity) -> dict[str, dict[BandName, Percents]]:
        _, *corrected = self.digests(quantity).items()
        return {name: {band: digests[band].error_percent for band in BANDS} for name, digests in corrected}

    def sweep_point(self, scale: float, latitude_deg: float | None) -> SweepPoint:
        def angles(scheme: Scheme) -> Bands:
            return self._split(self._correct(scheme, _ANGLE, scale, latitude_deg))

        plain = angles("demean")
        totals = {band: total_angle_rad(each) for band, each in plain.items()}
        errors = error_percent(plain, angles("attitude")), error_percent(plain, angles("spin"))
        return SweepPoint(scale, latitude_deg, totals, *errors)

    def _digest(self, bands: Bands, plain: Bands) -> dict[BandName, Digest]:
        return {band: digest(bands[band], plain[band], self.rate_hz) for band in BANDS}

    def _split(self, values: Floats, to_displacement: bool = False) -> Bands:
        count = len(values)
        if to_displacement:
            # A tilt makes displacement a parabola, which continues smoothly only as acceleration.
            values = self.displacement_m(np.vstack([values, continuation(values, self.rate_hz / SPLIT_HZ)]))
        low = low_pass(values, SPLIT_HZ, self.rate_hz)[:count]
        return {"high": values[:count] - low, "low": low}

    def _correct(self, scheme: Scheme, columns: slice, scale: float, latitude_deg: float | None) -> Floats:
        """In parts, so that the columns that are not wanted take no memory."""

        def body(rows: slice) -> Floats:
            part = np.array(self.demeaned[rows], order="C")
            # Earth's spin is in the mean, and does not grow with the earthquake.
            part[:, :3] = self.mean[:3] + scale * part[:, :3]
            return part

        config = CorrectionConfig(scheme=scheme, baseline_s=self.baseline_s, drift="off")
        at_rest = body(slice(baseline_samples(config, self.rate_hz)))
        corrector = start_corrector(at_rest, config, self.rate_hz, latitude_deg)
        wanted = np.empty((len(self.demeaned), 3))
        for first in range(0, len(wanted), _PART_SAMPLES):
            part = body(rows := slice(first, first + _PART_SAMPLES))
            wanted[rows] = corrector.process(part, np.zeros(len(part), np.uint16), len(part)).data[:, columns]
        return wanted


def error_percent(plain: Bands, corrected: Bands) -> dict[BandName, Percents]:
    return {band: percents(peaks(corrected[band] - plain[band]), peaks(plain[band])) for band in BANDS}


def total_angle_rad(angle_rad: Floats) -> float:
    """Eq. 11."""
    return float(np.linalg.norm(peaks(angle_rad)))
