"""What the displacement filter expects of the ground: how large its waves are, and how far its offset can move.

Both are read from the integral's mean position in each window.
"""

import math

from rt6c.kernels.compile import Struct, inlined, part
from rt6c.kernels.estimator import constants as c
from rt6c.kernels.estimator.levels import loudness, share
from rt6c.kernels.estimator.models import displacement_transition

Cubic = tuple[float, float, float, float]
"""A position and its three derivatives."""


@part
def update_waves_m2(tuning: Struct, ground: Struct, position_m: float, noise_m2_s3: float) -> float:
    """R. A coda's size sets it. But ground that has been still for some seconds has no waves, whatever came before."""
    t_s, past, jerks = tuning.window_s, ground.positions_m, ground.jerks_m2
    ground.velocity_m_s += ((position_m - past[0]) / t_s - ground.velocity_m_s) * share(tuning, c.MOTION_MEMORY_S)
    ground.waves_m2 += (_wave_m(ground, position_m, t_s) ** 2 - ground.waves_m2) * share(tuning, c.MOTION_MEMORY_S)
    jerks[0], jerks[1], jerks[2] = (position_m - 3 * (past[0] - past[1]) - past[2]) ** 2, jerks[0], jerks[1]
    past[0], past[1], past[2] = position_m, past[0], past[1]

    noise_m2, jerk_m2 = noise_m2_s3 * t_s**3, (jerks[0] + jerks[1] + jerks[2]) / 3
    most_m2 = c.CALM_WEIGHT * jerk_m2 + c.MOVING_WEIGHT * max(jerk_m2 - c.NOISE_MARGIN * noise_m2, 0.0)
    return float(noise_m2 + ground.waves_m2 * most_m2 / (ground.waves_m2 + most_m2 + noise_m2))


@inlined
def update_offset_m2(tuning: Struct, state: Struct, displacement: Struct) -> float:
    """The variance that the offset gains, on each axis. It moves with the ground, mostly in the strongest shaking."""
    speed_m2_s2 = 0.0
    for axis in range(3):
        ground, noise_m2_s2 = displacement.ground[axis], state.accelerometer_noise[axis].density * tuning.window_s
        speed_m2_s2 += ground.velocity_m_s**2 - c.NOISE_MARGIN * noise_m2_s2
        speed_m2_s2 -= c.DOUBTED_VELOCITY * ground.velocity_doubt_m2_s2
    displacement.speed_m2_s2 += (max(speed_m2_s2, 0.0) - displacement.speed_m2_s2) * share(tuning, c.POWER_MEMORY_S)
    loud, near_peak = loudness(tuning, state.shaking)
    return float(
        c.OFFSET_TIME_S * tuning.window_s * displacement.speed_m2_s2 * loud * (near_peak**2 + c.LATE_OFFSET_SHARE)
    )


@inlined
def take_from_ground(ground: Struct, error: Cubic, t_s: float) -> None:
    """What was measured so far follows a correction of the integral."""
    for age in range(len(ground.positions_m)):
        ground.positions_m[age] -= later(error, -age * t_s)[0]
    for i in range(len(ground.cubic)):
        ground.cubic[i] -= error[i]


@inlined
def later(x: Cubic, t_s: float) -> Cubic:
    moved = displacement_transition((x[0], x[1], x[2], x[3], 0.0, 0.0, 0.0, 0.0), t_s, (0.0, 0.0, 0.0), 1.0)
    return moved[0], moved[1], moved[2], moved[3]


@inlined
def _wave_m(ground: Struct, position_m: float, t_s: float) -> float:
    """The innovation of a fading-memory filter of third degree, which no drift of a sensor reaches."""
    cubic, kept = ground.cubic, math.exp(-t_s / c.WAVE_MEMORY_S)
    predicted, rate = later((cubic[0], cubic[1], cubic[2], cubic[3]), t_s), (1 - kept) / t_s
    gains = (
        1 - kept**4,
        rate**2 * t_s * (11 + 14 * kept + 11 * kept**2) / 6,
        2 * rate**3 * t_s * (1 + kept),
        rate**4 * t_s,
    )
    wave_m = position_m - predicted[0]
    for i in range(len(cubic)):
        cubic[i] = predicted[i] + gains[i] * wave_m
    return wave_m
