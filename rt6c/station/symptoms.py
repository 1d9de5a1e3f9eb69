"""What gravity, the noise and the records' times say is wrong with a sensor."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from rt6c.core.conventions import GRAVITY_M_S2

_UPRIGHT = 0.1  # the most that the horizontals read, as a share of the vertical, if that is gravity
_SLIP_TOLERANCE = 0.03
_SLIPS = {  # by what gravity then reads, in m/s²
    1.0: "g were taken for m/s²",
    GRAVITY_M_S2 / 100: "m/s² were taken for gal",
    0.01: "g were taken for gal",
    GRAVITY_M_S2**2: "m/s² were taken for g",
    100 * GRAVITY_M_S2: "gal were taken for m/s²",
    1000.0: "mg were taken for m/s²",
    1000 * GRAVITY_M_S2: "mg were taken for g",
}
_LARGEST_OFFSET_G = 0.2
_NOISIER = 30.0
_ROUNDING = 1e-6  # of its neighbour's noise: a channel with less is constant
_RATE_TOLERANCE = 1e-3


def gravity_warnings(mean_m_s2: Sequence[float], channels: Sequence[str]) -> list[str]:
    """Most accelerometers are nulled. One that is not shows gravity, which must be upward and of the right size."""
    east, north, up = mean_m_s2
    size_m_s2, upright = math.hypot(east, north, up), math.hypot(east, north) < _UPRIGHT * abs(up)
    size = size_m_s2 / GRAVITY_M_S2
    slips = [cause for reading, cause in _SLIPS.items() if abs(size_m_s2 / reading - 1) < _SLIP_TOLERANCE]
    if size > 1.2 or (size <= 0.8 and upright and (slips or size > _LARGEST_OFFSET_G)):
        cause = f"; {size_m_s2:.3g} m/s² is as if {' or '.join(slips)}" if slips else ""
        found = f"the accelerometer at rest reads {size:.3g} g: check translation.units and translation.sensitivity"
        return [naming(found + cause, channels)]
    if size > 0.8 and up < 0.98 * size_m_s2:
        found = "the accelerometer reads gravity, but not upward: look for swapped or reversed translation channels"
        return [naming(found, channels)]
    return []


def noise_warnings(noise: Sequence[float], channels: Sequence[str]) -> list[str]:
    """From the noise of one sensor's channels at short periods, where the ground moves all three alike."""
    (least, quietest), (middle, _), (most, loudest) = sorted(zip(noise, channels, strict=True))
    if least <= _ROUNDING * most:
        return []
    if most > _NOISIER * middle:
        return [
            f"{loudest} is {most / middle:.0f} times noisier than its sensor's other channels: check its cable and gain"
        ]
    if middle > _NOISIER * least:
        return [
            f"{quietest} is {middle / least:.0f} times quieter than its sensor's other channels: it may be "
            "disconnected, or have another gain"
        ]
    return []


def dead_warnings(channels: Sequence[str]) -> list[str]:
    found = "a channel is dead, since it repeats one value: check its sensor, its cable and its digitiser"
    return [naming(found, channels)] if channels else []


def rate_warnings(rates_hz: Iterable[tuple[str, float, float]]) -> list[str]:
    """From each channel's name, its stated rate, and its true one or 0."""
    wrong = defaultdict(list)
    for channel, stated_hz, true_hz in rates_hz:
        if true_hz and stated_hz and abs(true_hz / stated_hz - 1) > _RATE_TOLERANCE:
            wrong[f"{true_hz:.4g}", f"{stated_hz:g}"].append(channel)
    return [
        naming(
            f"by their records' times, samples come at {true} Hz and not at the stated {stated} Hz: "
            "correct the rate in the records, or lock the digitiser's clock",
            channels,
        )
        for (true, stated), channels in wrong.items()
    ]


def naming(warning: str, channels: Sequence[str]) -> str:
    return f"{warning} ({', '.join(channels)})"
