"""The filters and smoothers of docs/estimator.md in plain NumPy, for windows of one second.

Nothing is fed back here: the integrals run free, and the errors grow with them.
"""

import numpy as np
from scipy import signal

from rt6c.kernels.estimator import constants as c

DRIFT_F = np.array([[1.0, 1, 1], [0, 1, 1], [0, 0, 1]])
CHAIN = np.array([[1, 1, 1 / 2, 1 / 6], [0, 1, 1, 1 / 2], [0, 0, 1, 1], [0, 0, 0, 1]])
AHEAD = CHAIN[0] * 1.5 ** np.arange(4)
TO_ERROR = np.hstack([np.eye(4), np.zeros((4, 4))]) - np.outer([1, 0, 0, 0], np.eye(8)[4])


def drift_q(velocity, acceleration, trend):
    return np.diag([velocity, 0, trend]) + acceleration * np.outer([1, 1, 0], [1, 1, 0])


def displacement_f(turn_rad, kept=1 - 1 / c.OFFSET_FADES_S):
    f = np.eye(8)
    f[:4, :4], f[:3, 5:], f[4, 4] = CHAIN, np.outer(CHAIN[:3, 2], turn_rad), kept
    return f


def displacement_q(offset, velocity, acceleration, trend):
    q = np.zeros((8, 8))
    q[:2, :2] += velocity * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    q[:3, :3] += acceleration * np.array([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]])
    q[np.ix_([0, 4], [0, 4])] += offset
    q[3, 3] = trend
    return q


def measure(x, p, z, r):
    """Also returns the log-likelihood."""
    s, innovation = p[0, 0] + r, z - x[0]
    return x + p[0] * innovation / s, p - np.outer(p[0], p[0]) / s, -(innovation**2 / s + np.log(s)) / 2


def filter_and_smooth(x, p, fs, qs, zs, rs):
    """A Kalman filter and its Rauch-Tung-Striebel smoother."""
    predicted, filtered = [], []
    for f, q, z, r in zip(fs, qs, zs, rs, strict=True):
        predicted.append((f @ x, f @ p @ f.T + q))
        x, p, _ = measure(*predicted[-1], z, r)
        filtered.append((x, p))
    smoothed = [x]
    for (x, p), f, (x_next, p_next) in zip(filtered[-2::-1], fs[:0:-1], predicted[:0:-1], strict=True):
        size = np.sqrt(np.diag(p_next)) + 1e-30  # the states' units differ by many powers of ten
        weighted = np.linalg.pinv(p_next / np.outer(size, size), 1e-13) @ ((smoothed[-1] - x_next) / size) / size
        smoothed.append(x + p @ f.T @ weighted)
    return np.array([x for x, _ in filtered]), np.array(smoothed[::-1])


def running_mean(values, memory_s):
    return signal.lfilter([1 / memory_s], [1, 1 / memory_s - 1], values, axis=0)


def interacting_models(y, p0, steps, density, offset_share):
    """From the integral's mean in each window and axis, its error and that error's variance 1.5 s later.

    `steps` gives what the sensors add to Q, and `offset_share` how near the shaking is to its peak.
    """
    fading = np.poly([np.exp(-1 / c.WAVE_MEMORY_S)] * 4)
    usual = running_mean(signal.lfilter(np.poly([1] * 4), fading, y, axis=0) ** 2, c.MOTION_MEMORY_S)
    x, p = np.zeros((3, c.SENSORS, 8)), np.repeat(p0[:, None], c.SENSORS, axis=1)
    weights, error, doubt, velocity, speed = np.tile(c.PRIOR, (3, 1)), np.zeros((3, 4)), np.zeros(3), np.zeros(3), 0
    before, jerks, out = np.vstack([np.zeros((3, 3)), y]), np.zeros((3, 3)), []
    for k, step in enumerate(steps):
        velocity += (y[k] - before[k + 2] - error @ (CHAIN[0] - [1, 0, 0, 0]) - velocity) / c.MOTION_MEMORY_S
        excess = np.sum(velocity**2 - c.NOISE_MARGIN * density[k] - c.DOUBTED_VELOCITY * doubt)
        speed += (max(excess, 0) - speed) / c.POWER_MEMORY_S
        jerks[k % 3] = (np.diff(before[k : k + 4], 3, axis=0)[0] - error[:, 3]) ** 2
        jerk = jerks.mean(axis=0)
        most = c.CALM_WEIGHT * jerk + c.MOVING_WEIGHT * np.maximum(jerk - c.NOISE_MARGIN * density[k], 0)
        r = density[k] + usual[k] * most / (usual[k] + most + density[k])

        evidence = np.zeros((3, c.SENSORS))
        for axis, its in enumerate(step):
            switches = (1 - c.SWITCH_PER_S) * np.eye(c.SENSORS) + c.SWITCH_PER_S * c.PRIOR
            joint = weights[axis, :, None] * switches
            weights[axis], f = joint.sum(axis=0), displacement_f(its["turn_rad"])
            mixed = (joint / weights[axis]).T @ x[axis]
            apart = x[axis, :, None] - mixed
            spread = p[axis, :, None] + apart[..., None] * apart[..., None, :]
            x[axis], p[axis] = mixed @ f.T, f @ np.einsum("ij,ijkl->jkl", joint / weights[axis], spread) @ f.T
            for m in range(c.SENSORS):
                p[axis, m] += displacement_q(
                    c.OFFSET_TIME_S * speed * offset_share[k],
                    its["velocity_m2_s2"] + c.VELOCITY_STEP_ROOT_S[m] ** 2 * its["shaking_m2_s3"],
                    its["acceleration_m2_s4"] + c.ZERO_SHIFT_PER_ROOT_S[m] ** 2 * its["shaking_m2_s3"],
                    its["trend_m2_s6"],
                )
            unlearnt = np.maximum((9.81 * c.MISMATCH) ** 2 - np.einsum("mii->mi", p[axis])[:, 5:], 0)
            p[axis, :, 5:, 5:] += unlearnt[..., None] * np.eye(3) / c.OFFSET_FADES_S
            beyond = (y[k, axis] - x[axis, :, 0]) ** 2 - c.SURPRISE_SIGMAS**2 * (p[axis, :, 0, 0] + r[axis])
            p[axis, :, :3, :3] += max(beyond.min(), 0) * np.eye(3)
            for m in range(c.SENSORS):
                x[axis, m], p[axis, m], evidence[axis, m] = measure(x[axis, m], p[axis, m], y[k, axis], r[axis])

        weights *= np.exp(evidence - evidence.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        errors = x @ TO_ERROR.T
        error, doubt = np.einsum("am,ami->ai", weights, errors), np.sum(weights * p[..., 1, 1], axis=1)
        variances = AHEAD @ TO_ERROR @ p @ (AHEAD @ TO_ERROR) + ((errors - error[:, None]) @ AHEAD) ** 2
        out.append((error[:, 0], np.sum(weights * variances, axis=1)))
    return np.moveaxis(out, 1, 0)
