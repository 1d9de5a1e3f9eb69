"""The fixed-interval smoothers of the estimator's two filters.

Both are Rauch-Tung-Striebel smoothers in the modified Bryson-Frazier form (Bierman 1977). That needs no inverse, so it
holds where a filter has been made very sure or very unsure. Arrays have a row for each window, then one for each axis.
"""

from typing import NamedTuple

import numpy as np

from rt6c.core.conventions import GRAVITY_M_S2, Floats
from rt6c.kernels.compile import Structs
from rt6c.kernels.estimator.constants import (
    MISMATCH,
    PRIOR,
    ROUNDING,
    SWITCH_PER_S,
    VELOCITY_STEP_ROOT_S,
    ZERO_SHIFT_PER_ROOT_S,
)
from rt6c.kernels.estimator.models import (
    DISPLACEMENT_STATES,
    DRIFT_STATES,
    FIRST_COUPLING,
    OFFSET,
    REST_DA_TREND,
    Rows,
    displacement_noise,
    displacement_transition,
    drift_transition,
)

_UNKNOWN = 1e4
"""What is known of the errors at the start counts for nothing: their variance is this many times the waves'."""
_POWERS = np.array([0, 2, 4])  # of time, from the variance of a position to those of its derivatives


class _Filtered(NamedTuple):
    """After each window's measurement."""

    x: Floats
    p: Floats
    gain: Floats
    weighted_innovation: Floats


def smooth_drift(filters: Structs, t_s: float) -> Floats:
    """The states of drift filters, from how the kernel left them after each window."""
    f = np.broadcast_to(drift_transition(tuple(np.eye(DRIFT_STATES)), t_s), filters["p"].shape)
    return _backward(_Filtered(*(filters[name] for name in _Filtered._fields)), f)


def smooth_displacement(
    positions_m: Floats, steps: Structs, offset_m: Floats, trend_m2_s6: Floats, t_s: float
) -> Floats:
    """The displacement filter's states, given the double integral's mean in each window.

    Of the start, only the offset and the variance of the error's trend are taken as known. The sensors'
    probabilities are smoothed first. One filter then takes the mean of their Q.
    """
    probability = _smoothed_probabilities(steps["probability"], SWITCH_PER_S * t_s)
    stepped, shifted = (
        probability @ flaw**2 * steps["shaking_m2_s3"] for flaw in (VELOCITY_STEP_ROOT_S, ZERO_SHIFT_PER_ROOT_S)
    )
    velocity, acceleration = steps["velocity_m2_s2"] + stepped, steps["acceleration_m2_s4"] + shifted
    q = np.zeros((*steps.shape, DISPLACEMENT_STATES, DISPLACEMENT_STATES))
    noise = displacement_noise(steps["offset_m2"], velocity, acceleration, steps["trend_m2_s6"], t_s)
    q[..., :FIRST_COUPLING, :FIRST_COUPLING] = _matrices(noise)
    np.einsum("...ii->...i", q)[..., :3] += steps["surprise_m2"][..., None] / t_s**_POWERS

    turns_rad = tuple(np.moveaxis(steps["turn_rad"], -1, 0)[..., None])
    rows = displacement_transition(tuple(np.eye(DISPLACEMENT_STATES)), t_s, turns_rad, 1.0)
    f = np.stack(np.broadcast_arrays(*rows), axis=-2)

    x, variances = np.zeros((2, 3, DISPLACEMENT_STATES))
    x[:, 0] = x[:, OFFSET] = offset_m
    waves_m2 = np.median(steps["waves_m2"][:10], axis=0)[:, None]
    variances[:, :REST_DA_TREND], variances[:, REST_DA_TREND] = _UNKNOWN * waves_m2 / t_s**_POWERS, trend_m2_s6
    variances[:, FIRST_COUPLING:] = (GRAVITY_M_S2 * MISMATCH) ** 2
    p = variances[..., None] * np.eye(DISPLACEMENT_STATES)
    return _backward(_forward(x, p, f, q, positions_m, steps["waves_m2"]), f)


def _matrices(rows: Rows) -> Floats:
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _smoothed_probabilities(filtered: Floats, switch: float) -> Floats:
    smoothed = filtered.copy()
    for k in range(len(filtered) - 2, -1, -1):
        news = smoothed[k + 1] / ((1 - switch) * filtered[k] + switch * PRIOR)
        smoothed[k] *= (1 - switch) * news + switch * (news @ PRIOR)[:, None]
    return smoothed


def _forward(x: Floats, p: Floats, f: Floats, q: Floats, z: Floats, r: Floats) -> _Filtered:
    out = _Filtered(np.empty(f.shape[:-1]), np.empty(f.shape), np.empty(f.shape[:-1]), np.empty(z.shape))
    diagonal = np.eye(DISPLACEMENT_STATES)
    for k in range(len(z)):
        # The prediction's own rounding follows the sizes of its terms, which may cancel.
        sizes = (np.abs(f[k]) @ np.sqrt(np.abs(np.diagonal(p, axis1=1, axis2=2)))[..., None]) ** 2
        x, p = (f[k] @ x[..., None])[..., 0], f[k] @ p @ f[k].mT + q[k]
        p = (p + p.mT) / 2 + ROUNDING * diagonal * (sizes + q[k])
        weight, innovation = 1 / (p[:, 0, 0] + r[k]), z[k] - x[:, 0]
        gain = p[:, 0] * weight[:, None]
        x, p = x + gain * innovation[:, None], p - gain[..., None] * p[:, None, 0]
        p[:, 0] = p[..., 0] = gain * r[k, :, None]
        out.x[k], out.p[k], out.gain[k], out.weighted_innovation[k] = x, p, gain, weight * innovation
    return out


def _backward(filtered: _Filtered, f: Floats) -> Floats:
    adjoints = np.zeros(filtered.x.shape)
    for k in range(len(adjoints) - 1, 0, -1):
        adjoint = adjoints[k].copy()
        adjoint[:, 0] += filtered.weighted_innovation[k] - (filtered.gain[k] * adjoint).sum(axis=1)
        adjoints[k - 1] = (adjoint[:, None] @ f[k])[:, 0]
    return np.asarray(filtered.x + (filtered.p @ adjoints[..., None])[..., 0])
