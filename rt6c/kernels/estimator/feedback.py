"""Takes the errors that the drift filters have found out of the attitude, the gyro's bias and the acceleration.

While the ground shakes nothing is removed, and only a trend that is already known goes on.
"""

import math

from rt6c.core.conventions import GRAVITY_M_S2
from rt6c.kernels.compile import Struct, inlined, part
from rt6c.kernels.estimator import constants as c
from rt6c.kernels.estimator.drift import is_held
from rt6c.kernels.estimator.levels import plain_error_m_s2, share
from rt6c.kernels.estimator.models import DA, DA_TREND, ZERO_SHIFT
from rt6c.kernels.estimator.window import Summary
from rt6c.kernels.geometry import add, add_scaled, cross, load, store, times


@part
def steer_attitude(tuning: Struct, state: Struct, window: Summary) -> None:
    """Set the next window's pull and bias."""
    window_s, pull = tuning.window_s, state.pull_local_rad_s
    for axis in range(3):
        f = state.attitude[axis]
        # Only the gyro's share of the error is the attitude's to remove.
        _choose_steps(tuning, state, f, f.x[ZERO_SHIFT], 1 / GRAVITY_M_S2, c.EASING_SHARE * tuning.tilt_time_s)
        pull[axis] = -f.step / window_s
        if tuning.track and not state.shaking.shaking and not is_held(tuning, axis):
            pull[axis] -= _return_rad_s(tuning, state, window, axis)

    learnt = (state.attitude[0].trend_step, state.attitude[1].trend_step, state.attitude[2].trend_step)
    if tuning.strapdown or tuning.spin_leakage:
        # The pull turns the estimate, not the gyro, so what the gyro is expected to read must stay as it is.
        learnt = add_scaled(learnt, window_s, cross(load(pull, 0), load(state.spin_local_rad_s, 0)))
    store(state.bias_body_rad_s, 0, add(load(state.bias_body_rad_s, 0), times(window.to_body, learnt)))
    store(state.tilt_gate.pull_m_s3, 0, cross(load(pull, 0), window.force_m_s2))


@part
def steer_zero(tuning: Struct, state: Struct) -> None:
    """Set the next window's slope of the zero."""
    gate = state.tilt_gate
    for axis in range(3):
        f = state.translation[axis]
        _choose_steps(tuning, state, f, 0.0, 1.0, tuning.tilt_time_s)
        gate.zero_trend_m_s3[axis] += f.trend_step
        gate.zero_slope_m_s3[axis] = gate.zero_trend_m_s3[axis] + f.step / tuning.window_s


@part
def _choose_steps(tuning: Struct, state: Struct, f: Struct, kept: float, per_m_s2: float, trend_time_s: float) -> None:
    """How much of the error, less `kept`, and of its trend the next window removes.

    The estimates hold some of the ground's own motion, so they pass two slow lags first. An error that is plain is no
    such thing, and goes sooner.
    """
    f.x[DA] -= f.step
    f.step = f.trend_step = 0.0
    if state.shaking.shaking or not tuning.track:
        return
    error, plain = f.x[DA] - kept, plain_error_m_s2(tuning, state.shaking) * per_m_s2
    size = abs(error) + abs(f.x[DA_TREND]) * c.FORESIGHT_S
    patience = 0.0 if state.upset.unsettled else (plain / max(size, plain)) ** 2
    fastest_s = c.FASTEST_WINDOWS * tuning.window_s

    gain = tuning.window_s / max(patience * c.EASING_SHARE * tuning.tilt_time_s, fastest_s)
    f.eased_error += gain * (error - f.eased_error)
    f.step = gain * f.eased_error
    f.eased_error -= f.step

    gain = tuning.window_s / max(patience * trend_time_s, fastest_s)
    f.eased_trend += gain * (f.x[DA_TREND] - f.eased_trend)
    f.trend_step = gain * f.eased_trend
    f.eased_trend -= f.trend_step
    f.x[DA_TREND] -= f.trend_step
    f.x[DA] += f.trend_step * tuning.window_s  # the window just ended still had the whole trend


@inlined
def _return_rad_s(tuning: Struct, state: Struct, window: Summary, axis: int) -> float:
    """How fast an angle that nothing holds goes back to zero."""
    angle = window.angle_rad
    if axis == 2:
        # Unlike the angle, this stays defined at any pitch.
        return float(math.cos(angle[1]) * math.sin(angle[2]) / tuning.heading_time_s)
    eased = state.eased_angle_rad  # a lag of a quarter damps the return critically
    eased[axis] += (angle[axis] - eased[axis]) * share(tuning, tuning.tilt_time_s / 4)
    return float(eased[axis] / tuning.tilt_time_s)
