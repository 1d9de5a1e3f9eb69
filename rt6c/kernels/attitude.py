"""Attitude from rotation rate, and acceleration in the local frame. Equations are those of Rossi et al. (2025)."""

import math

from rt6c.conventions import Floats
from rt6c.kernels.compile import Struct, inlined
from rt6c.kernels.geometry import (
    SMALL_ANGLE_RAD,
    add,
    add_scaled,
    compose,
    cross,
    euler_angles,
    euler_rate,
    load,
    local_acceleration,
    local_to_body,
    quaternion,
    quaternion_local_to_body,
    scale,
    sines_cosines,
    store,
    subtract,
    times,
)
from rt6c.kernels.state import ACCELERATION, ANGLE, RATE


@inlined
def step_euler(tuning: Struct, state: Struct, body: Floats, out: Floats) -> None:
    """The paper's four schemes: the forward step of Eq. 7, with A, T, both or neither."""
    dt, attitude_error, spin_leakage = tuning.dt_s, tuning.attitude_error, tuning.spin_leakage
    spin, bias = load(state.spin_local_rad_s, 0), load(state.bias_body_rad_s, 0)
    offset, offset_slope = load(state.offset_body_m_s2, 0), load(state.offset_slope_m_s3, 0)
    angle, pull = load(state.angle_rad, 0), load(state.pull_local_rad_s, 0)

    for k in range(len(body)):
        sin, cos, sec_n = sines_cosines(angle)
        t = local_to_body(sin, cos)
        rate = subtract(load(body[k], RATE), bias)
        if not spin_leakage:
            rate = subtract(rate, spin)
        if attitude_error:
            rate = euler_rate(sin[0], cos[0], sin[1], sec_n, rate)
        if spin_leakage:
            rate = subtract(rate, times(t, spin))

        store(out[k], RATE, rate)
        store(out[k], ACCELERATION, local_acceleration(t, subtract(load(body[k], ACCELERATION), offset)))
        store(out[k], ANGLE, angle)
        angle = add_scaled(add_scaled(angle, dt, pull), dt, rate)
        offset = add_scaled(offset, dt, offset_slope)

    store(state.angle_rad, 0, angle)
    store(state.offset_body_m_s2, 0, offset)


@inlined
def step_strapdown(tuning: Struct, state: Struct, body: Floats, out: Floats) -> None:
    """A quaternion that turns with the gyro on its body side and back with the Earth on its local side."""
    dt = tuning.dt_s
    spin, bias = load(state.spin_local_rad_s, 0), load(state.bias_body_rad_s, 0)
    offset, offset_slope = load(state.offset_body_m_s2, 0), load(state.offset_slope_m_s3, 0)
    local_turn = quaternion(scale(dt, subtract(load(state.pull_local_rad_s, 0), spin)))
    q = (state.quaternion[0], state.quaternion[1], state.quaternion[2], state.quaternion[3])
    past = state.past_body_rad_s
    past1, past2, past3 = load(past, 0), load(past, 3), load(past, 6)
    started = state.started

    for k in range(len(body)):
        rate = subtract(load(body[k], RATE), bias)
        if started:
            # The four-point Adams-Moulton rule needs no future sample; the cross product is the coning term.
            turn = add_scaled(add_scaled(add_scaled(past3, -5.0, past2), 19.0, past1), 9.0, rate)
            turn = add(scale(dt / 24, turn), scale(dt * dt / 12, cross(past1, rate)))
            q = compose(compose(local_turn, q), quaternion(turn))
            past1, past2, past3 = rate, past1, past2
        else:
            past1, past2, past3, started = rate, rate, rate, True

        t = quaternion_local_to_body(q)
        angle, sec_n = euler_angles(t, abs(q[0]) > math.cos(SMALL_ANGLE_RAD / 2))
        ground_rate = subtract(rate, times(t, spin))
        store(out[k], RATE, euler_rate(t[1][2] * sec_n, t[2][2] * sec_n, -t[0][2], sec_n, ground_rate))
        store(out[k], ACCELERATION, local_acceleration(t, subtract(load(body[k], ACCELERATION), offset)))
        store(out[k], ANGLE, angle)
        offset = add_scaled(offset, dt, offset_slope)

    for i in range(4):
        state.quaternion[i] = q[i]
    store(past, 0, past1)
    store(past, 3, past2)
    store(past, 6, past3)
    store(state.offset_body_m_s2, 0, offset)
    state.started = started


@inlined
def normalize(q: Floats) -> None:
    """Undo the rounding that a window's products leave in the quaternion's length."""
    length = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
    for i in range(4):
        q[i] /= length
