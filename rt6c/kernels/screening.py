"""One channel's raw samples, screened as they join its ring: for clipping, lone spikes and a dead sensor.

Each verdict rests on the samples alone, so it does not depend on how they were cut into records.
"""

import numpy as np

from rt6c.core.conventions import Floats
from rt6c.kernels.compile import Struct, inlined, part
from rt6c.kernels.flags import CALIBRATION, CLIPPED, SPIKE, RingFlags
from rt6c.kernels.quiet_step import learn_quiet_step, quiet_step

SCREENING = [
    ("clip_counts", np.float64),
    ("mends", np.bool_),  # otherwise samples are only flagged
    ("dead_flag", np.int64),
    ("undecided", np.int64),  # the newest samples, from one that may be a spike on
    ("repeats", np.int64),  # of the newest value
    ("usual_repeats", np.float64),  # as a coarse digitiser makes them
    ("clipped", np.int64),  # counts of samples
    ("dead", np.int64),
]

_FLAT_TOP = 5
_STEEP_QUANTA = 128
_STEPS_COMPARED = 5
_STEEP_QUIET_STEPS = 8
# Behind a digitiser's anti-alias filter, even an impulse is under three times as sharp as the samples beside it.
_SPIKE_RATIO = 8.0
_BEFORE, _AFTER = 12, 2  # the samples by which a spike is known
_DEAD_S, _DEAD_SAMPLES, _DEAD_RATIO = 2.0, 32, 30.0


@inlined
def screen(ring: Struct, value: Floats, flagged: RingFlags, first: int, stop: int) -> int:
    """Flag the new samples, and mend what can be. Returns the newest that got a flag, or -1."""
    if flagged[first] & CALIBRATION:
        ring.undecided = ring.repeats = 0
        if ring.mends and first >= _BEFORE:
            _hold(value, flagged, first, stop)
        return stop - 1
    rail = min(ring.clip_counts, 2.0**23 - 1)
    if (
        ring.undecided
        or ring.repeats
        or _may_be_clipped(value[max(first - 2, 0) : stop], rail)
        or _may_leap(value[max(first - 6, 0) : stop])
    ):
        return _screen_each(ring, value, flagged, first, stop)
    learn_quiet_step(ring, value, first, stop)
    return -1


@part
def _screen_each(ring: Struct, value: Floats, flagged: RingFlags, first: int, stop: int) -> int:
    newest = -1
    for k in range(first, stop):
        if ring.undecided < _AFTER:
            ring.undecided += ring.undecided > 0 or _leaps(value, k, quiet_step(ring))
        else:
            ring.undecided = 0
            if k >= _BEFORE and _take_out_spike(ring, value, k - _AFTER):
                flagged[k - _AFTER], newest = flagged[k - _AFTER] | SPIKE, max(newest, k - _AFTER)
        learn_quiet_step(ring, value, k, k + 1)
        if _is_clipped(value, flagged, k, ring.clip_counts, quiet_step(ring)):
            flagged[k], newest = flagged[k] | CLIPPED, k
            ring.clipped += 1
        if _is_dead(ring, value, k):
            flagged[k], newest = flagged[k] | ring.dead_flag, k
            ring.dead += 1
    return newest


@inlined
def _hold(value: Floats, flagged: RingFlags, first: int, stop: int) -> None:
    """A calibration signal is no motion, so the level before it stands in."""
    level = 0.0
    for k in range(first - _BEFORE, first):
        level += value[k] / _BEFORE
    level = value[first - 1] if flagged[first - 1] & CALIBRATION else level
    for k in range(first, stop):
        value[k] = level


@inlined
def _bend(value: Floats, k: int) -> float:
    """How far a sample lies from the line through the two before it."""
    return float(abs(value[k] - 2 * value[k - 1] + value[k - 2]))


@inlined
def _may_leap(value: Floats) -> bool:
    """A test that vectorises, so that most records skip the exact one."""
    suspects = 0
    for k in range(len(value) - 6):
        leap = _bend(value, k + 6) * (1 / _SPIKE_RATIO)
        near, far = (leap > _bend(value, k + 5)) & (leap > _bend(value, k + 4)), leap > _bend(value, k + 3)
        suspects += near & far & (leap > _bend(value, k + 2))
    return suspects > 0


@inlined
def _leaps(value: Floats, k: int, noise_step: float) -> bool:
    """A channel that has shown no noise yet may be a coarse one, whose flicker is no spike."""
    if k < _BEFORE + 2 or not 0 < _SPIKE_RATIO * noise_step < _bend(value, k):
        return False
    roughest = 0.0
    for j in range(k - _BEFORE, k):
        roughest = max(roughest, _bend(value, j))
    return _bend(value, k) > _SPIKE_RATIO * roughest


@inlined
def _take_out_spike(ring: Struct, value: Floats, k: int) -> bool:
    """A leap is a spike if the samples are smooth without it. An onset goes on, and stays as it is."""
    leap, value[k] = value[k], (4 * (value[k - 1] + value[k + 1]) - value[k - 2] - value[k + 2]) / 6
    lone = abs(leap - value[k]) > _SPIKE_RATIO * max(_bend(value, k), _bend(value, k + 1), _bend(value, k + 2))
    if not (lone and ring.mends):
        value[k] = leap
    return bool(lone)


@inlined
def _is_dead(ring: Struct, value: Floats, k: int) -> bool:
    """Whether a value has lasted for seconds, and far longer than this channel's values do by chance."""
    most = max(_DEAD_S * ring.rate_hz, _DEAD_SAMPLES, _DEAD_RATIO * ring.usual_repeats)
    if k >= 2 and value[k] == value[k - 1] == value[k - 2]:
        ring.repeats += 1
    elif ring.repeats:
        # One death must not make the next look like chance.
        ring.usual_repeats += (min(ring.repeats, most) - ring.usual_repeats) / (4 if ring.repeats < most else 16)
        ring.repeats = 0
    return bool(ring.repeats >= most)


@inlined
def _may_be_clipped(value: Floats, level: float) -> bool:
    """A test that vectorises, so that most records skip the exact one."""
    suspects = 0
    for k in range(len(value)):
        suspects += abs(value[k]) >= level
    later, latest = value[1:], value[2:]
    for k in range(len(latest)):
        suspects += (value[k] == later[k]) & (later[k] == latest[k])
    return suspects > 0


@inlined
def _is_clipped(value: Floats, flagged: RingFlags, k: int, clip_counts: float, noise_step: float) -> bool:
    x = value[k]
    size = abs(x)
    if (size >= clip_counts) | (2.0**23 - 1 <= size <= 2.0**23) | (2.0**31 - 1 <= size <= 2.0**31):
        return True
    if k < _FLAT_TOP + _STEPS_COMPARED or x != value[k - 1]:
        return False
    if flagged[k - 1] & CLIPPED:
        return True
    # A flat top, reached by a steep climb away from zero. Noise makes shorter ones by chance.
    flat = True
    for back in range(2, _FLAT_TOP):
        flat &= value[k - back] == x
    before, earlier = value[k - _FLAT_TOP] * np.sign(x), value[k - _FLAT_TOP - 1] * np.sign(x)
    climb = max(size - before, before - earlier)
    # A step between two exactly constant levels is simulated, not clipped.
    if not (
        flat
        & (size > before)
        & (before != earlier)
        & (climb > max(size / 1000, 1e-12, _STEEP_QUIET_STEPS * noise_step))
    ):
        return False
    return not _is_coarse(value[k - _FLAT_TOP - _STEPS_COMPARED : k + 2 - _FLAT_TOP], climb)


@inlined
def _is_coarse(value: Floats, climb: float) -> bool:
    """Whether the climb is only a few of the digitiser's steps, however the samples were since scaled or shifted."""
    size, whole, steady = 0.0, True, True
    for k in range(1, len(value)):
        size, whole = max(size, abs(value[k])), whole & (value[k] == np.floor(value[k]))
        steady &= (value[k] - value[k - 1]) * (value[1] - value[0]) > 0
    # Single precision, or whole counts, may have rounded the steps. Those of a steady rise would fit by chance.
    rounding = 1e-9 if whole and steady else max(5e-7 * size, 1.0 * whole)
    for quanta in range(1, _STEEP_QUANTA + 1):
        quantum, fits = climb / quanta, True
        for k in range(1, len(value)):
            step = abs(value[k] - value[k - 1])
            count = np.floor(step / quantum + 0.5)
            fits &= (step == 0) | (
                (count > 0) & (abs(step - count * quantum) <= min(rounding * (1 + step / climb), quantum / 8))
            )
        if fits:
            return True
    return False
