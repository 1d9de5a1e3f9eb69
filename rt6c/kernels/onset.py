"""The sample at which shaking begins, and that at which it is over.

The rule is the estimator's, whose whole seconds are too coarse for early warning: the power of the acceleration
exceeds both a floor and a multiple of the noise, which is learnt only while the ground is quiet.
"""

import math

import numpy as np

from rt6c.core.conventions import Floats
from rt6c.kernels.compile import Structs, kernel, new_struct

ONSET_TUNING = np.dtype([(name, np.float64) for name in ("shaking_m_s2", "shaking_ratio", "hold_s", "max_freeze_s")])
ONSET_STATE = np.dtype(
    [
        ("level_m_s2", np.float64, 3),  # what the high-pass takes off
        ("power_m2_s4", np.float64),
        ("recent_m2_s4", np.float64),
        ("noise_m2_s4", np.float64),
        ("learnt_s", np.float64),
        ("shaking", np.bool_),
        ("peak_m2_s4", np.float64),
        ("since_peak_s", np.float64),
        ("quiet_s", np.float64),
    ],
    align=True,
)

_LEVEL_S, _POWER_S, _RECENT_S, _NOISE_S = 0.3, 0.1, 5.0, 60.0
_LEARN_S, _LEARN_SAMPLES = 2.0, 10
_NOISE_OVER_RECENT = 4.0


@kernel
def until_change(tunings: Structs, states: Structs, rows: Floats, first: int, dt_s: float) -> int:
    """Read a block's rows from `first`. Returns the one after that at which `shaking` changed, or their number."""
    tuning, state = tunings[0], states[0]
    level_share, power_share = -math.expm1(-dt_s / _LEVEL_S), -math.expm1(-dt_s / _POWER_S)
    recent_share = -math.expm1(-dt_s / _RECENT_S)
    for row in range(first, len(rows)):
        square = 0.0
        for axis in range(3):
            value = rows[row, 3 + axis]
            if not (state.learnt_s and math.isfinite(state.level_m_s2[axis])):
                state.level_m_s2[axis] = value
            change = value - state.level_m_s2[axis] if math.isfinite(value) else 0.0
            state.level_m_s2[axis] += change * level_share
            square += change * change
        state.power_m2_s4 += (square - state.power_m2_s4) * power_share
        state.recent_m2_s4 += (square - state.recent_m2_s4) * recent_share
        loud = state.power_m2_s4 > max(tuning.shaking_m_s2**2, tuning.shaking_ratio**2 * state.noise_m2_s4)

        if state.shaking:
            state.quiet_s = 0.0 if loud else state.quiet_s + dt_s
            state.since_peak_s = 0.0 if square > state.peak_m2_s4 else state.since_peak_s + dt_s
            state.peak_m2_s4 = max(state.peak_m2_s4, square)
            if state.since_peak_s > tuning.max_freeze_s:  # what lasts this long is the site's noise
                state.noise_m2_s4 = max(state.recent_m2_s4, state.power_m2_s4)
            elif state.quiet_s <= tuning.hold_s:
                continue
            state.shaking = False
            return row + 1
        if loud and state.learnt_s >= max(_LEARN_S, _LEARN_SAMPLES * dt_s):
            state.shaking, state.peak_m2_s4, state.since_peak_s, state.quiet_s = True, square, 0.0, 0.0
            return row + 1
        state.learnt_s = min(state.learnt_s + dt_s, max(_NOISE_S, _LEARN_SAMPLES * dt_s))
        state.noise_m2_s4 += (square - state.noise_m2_s4) * dt_s / state.learnt_s
        if state.learnt_s > _RECENT_S:  # noise that was learnt in an earthquake falls with its coda
            state.noise_m2_s4 = min(state.noise_m2_s4, _NOISE_OVER_RECENT * state.recent_m2_s4)
    return len(rows)


def warm_up() -> None:
    """Compile it before there is an earthquake to keep waiting."""
    until_change(new_struct(ONSET_TUNING), new_struct(ONSET_STATE), np.empty((0, 6)), 0, 1.0)
