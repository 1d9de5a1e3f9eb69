"""The kernel's state from a checkpoint of any version.

From versions 1 and 2, rest values, attitude, velocity and displacement go on as they were. What the present filters
need besides begins as after a good baseline.
"""

from typing import Any

import numpy as np

from rt6c.core.conventions import GRAVITY_M_S2, Floats
from rt6c.kernels.compile import Structs, new_struct
from rt6c.kernels.estimator.constants import MOTION_MEMORY_S, WINDOW_S
from rt6c.kernels.estimator.models import DA, DA_TREND, DV, OFFSET, REST, ZERO_SHIFT
from rt6c.kernels.state import STATE, STATE_WITH_DISPLACEMENT
from rt6c.station.config import CorrectionConfig
from rt6c.stream.baseline import Baseline
from rt6c.stream.initial import rest_state, start_displacement
from rt6c.stream.snapshot import fill

# Version 1 knew no gyro noise. Until a quiet window has been measured, it is taken to be a blueSeis's, or more beside
# a noisy accelerometer.
_LEAST_GYRO_DENSITY_RAD2_S, _GYRO_PER_ACCELEROMETER_NOISE = 2.5e-16, 0.05
_KNOWN_FOR_S = 10.0
_SHAKING_RAD_S = 0.1

Table = dict[str, Any]


def stored_state(table: Table, config: CorrectionConfig, rate_hz: float, *, senses_gravity: bool) -> Structs:
    if "sum_output" in table:
        return _of_version_1(table, config, rate_hz, senses_gravity)
    states = new_struct(STATE_WITH_DISPLACEMENT if config.displacement else STATE)
    if "in_event" in table:
        _fill_from_version_2(states, table, config)
    else:
        fill(states, table)
    return states


def was_shaking(table: Table) -> bool:
    """Of version 2 or later."""
    return bool(table["gate" if "in_event" in table else "shaking"]["shaking"])


def _fill_same(states: Structs, old: Table) -> None:
    """The fields that have kept their names, and with them their meanings."""
    for name in states.dtype.fields.keys() & old.keys() if states.dtype.fields else ():
        if states[name].dtype.names:
            _fill_same(states[name], old[name])
        else:
            fill(states, {name: old[name]})


def _fill_shaking(states: Structs, old: Table) -> None:
    level = states["shaking"]
    _fill_same(level, old)
    level["loudest_m2_s4"] = level["power_m2_s4"] = old["peak_m2_s4"]


def _of_version_1(old: Table, config: CorrectionConfig, rate_hz: float, senses_gravity: bool) -> Structs:
    from scipy.spatial.transform import Rotation

    # Each scheme keeps one of the two, and leaves the other at no turn.
    turn = Rotation.from_quat(np.roll(old["quaternion"], -1)) * Rotation.from_euler("xyz", old["angle_rad"])
    to_body, shaking = turn.as_matrix().T, old["shaking"]
    noise_m2_s3 = old["noise_m2_s4"] / 3 / rate_hz
    gyro_rad2_s = max(_LEAST_GYRO_DENSITY_RAD2_S, _GYRO_PER_ACCELEROMETER_NOISE**2 * noise_m2_s3)
    density = np.repeat([gyro_rad2_s, noise_m2_s3], 3)
    baseline = Baseline(
        quiet=slice(0),
        mean=np.concatenate([old["bias_body_rad_s"] + to_body @ old["spin_local_rad_s"], np.zeros(3)]),
        error=np.sqrt(density / _KNOWN_FOR_S),
        density=density,
        peak=np.repeat([_SHAKING_RAD_S * shaking, np.sqrt(old["peak_m2_s4"])], 3),
        velocity_m_s=np.zeros(3),
        noise_m2_s4=old["noise_m2_s4"],
        in_shaking=False,
    )
    states = rest_state(baseline, config, None, senses_gravity=senses_gravity, senses_spin=True)
    _fill_same(states, old | {"pull_local_rad_s": 0.0, "shaking": {}})
    _fill_shaking(states, old)
    state = states[0]
    state["window"]["to_body"], state["gyro_noise"]["windows"] = to_body.ravel(), 0
    state["window"]["mean_m_s2"], gate = old["mean_body_m_s2"], state["tilt_gate"]
    gate["applying"], gate["hold_left_s"] = True, old["hold_left_s"]
    gate["zero_trend_m_s3"] = gate["zero_slope_m_s3"] = old["offset_trend_m_s3"]
    velocity_m_s = old["velocity_m_s"] + np.array(old["last_local_m_s2"]) / (2 * rate_hz)
    state["translation"]["late"] = velocity_m_s
    if shaking:
        # How fast the ground moves was known only with `displacement = true`, and is not the attitude's to judge.
        state["attitude"]["p"][:2, DV, DV] += old["peak_m2_s4"] / GRAVITY_M_S2**2
        state["translation"]["p"][:, DV, DV] += 0 if config.displacement else old["peak_m2_s4"]
    if config.displacement:
        start_displacement(state)
        _place(state, old["displacement_m"] + velocity_m_s / rate_hz, velocity_m_s, np.zeros(3))
    return states


def _fill_from_version_2(states: Structs, old: Table, config: CorrectionConfig) -> None:
    _fill_same(states, old | {name: old[name] | {"gain": 0.0} for name in ("attitude", "translation")})
    _fill_same(states["tilt_gate"], old["leak"])
    _fill_shaking(states, old["gate"])
    state = states[0]
    # Its filters held the ground's velocity where these hold its error. Only the attitude's had the zero's shift.
    for name, errors in (("attitude", [DA, DA_TREND, ZERO_SHIFT]), ("translation", [DA, DA_TREND])):
        f, x, p = state[name], np.array(old[name]["estimate"]), np.array(old[name]["covariance"])
        kept, signs = np.ix_(range(3), [DV, *errors], [DV, *errors]), np.array([-1.0] + [1.0] * len(errors))
        f["velocity"], f["x"][:, errors], f["p"][kept] = x[:, DV], x[:, errors], p[kept] * np.outer(signs, signs)
    if not config.displacement:
        return
    start_displacement(state)
    d = {name: np.array(value) for name, value in old["displacement"].items()}
    if config.displacement_highpass_hz:
        integral = state["integral"]
        integral["position_m"], integral["velocity_m_s"] = d["band_m"], d["band_m_s"]
        integral["error_m_s2"], integral["trend_m_s3"] = (
            d["band_zero_m_s2"],
            d["band_trend_m_s3"] + d["zero_slope_m_s3"],
        )
    else:
        position_m = (1 - d["share"]) * (d["offset_m"] + d["band_m"]) + d["share"] * d["free_m"]
        _place(state, position_m, d["free_m_s"], d["sigma_m"] ** 2 + d["offset_variance_m2"])


def _place(state: np.void, position_m: Floats, velocity_m_s: Floats, variance_m2: Floats) -> None:
    """Have the displacement go on from here. Ground that moves may yet come to rest some way off."""
    integral, ground, banks, filled = state["integral"], state["ground"], state["banks"], state["window"]["filled"]
    integral["position_m"], integral["velocity_m_s"] = position_m, velocity_m_s
    integral["offset_m"], integral["sum_m"] = position_m, filled * position_m
    ground["positions_m"], ground["cubic"][:, 0] = position_m[:, None], position_m
    speed_m2_s2 = state["speed_m2_s2"] = velocity_m_s @ velocity_m_s * state["shaking"]["shaking"]
    ground["waves_m2"], ground["jerks_m2"] = speed_m2_s2 * WINDOW_S**2, speed_m2_s2 * WINDOW_S**2
    banks["x"][:, [REST, OFFSET]] = position_m[:, None, None]
    banks["p"][np.ix_(range(3), [REST, OFFSET], [REST, OFFSET])] += speed_m2_s2 * MOTION_MEMORY_S**2
    banks["p"][:, OFFSET, OFFSET] += variance_m2[:, None]
