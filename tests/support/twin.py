"""Equations 2 to 9 of Rossi et al. (2025) in plain NumPy, one sample at a time: the kernels' slow twin."""

import numpy as np

GRAVITY = np.array([0.0, 0.0, 9.81])
OMEGA = 7.2921e-5


def matrix_a(angle):
    (s_e, _, _), (c_e, c_n, _), t_n = np.sin(angle), np.cos(angle), np.tan(angle[1])
    return np.array([[1, s_e * t_n, c_e * t_n], [0, c_e, -s_e], [0, s_e / c_n, c_e / c_n]])


def matrix_t(angle):
    (s_e, s_n, s_z), (c_e, c_n, c_z) = np.sin(angle), np.cos(angle)
    return np.array(
        [
            [c_n * c_z, c_n * s_z, -s_n],
            [s_e * s_n * c_z - c_e * s_z, s_e * s_n * s_z + c_e * c_z, c_n * s_e],
            [c_e * s_n * c_z + s_e * s_z, c_e * s_n * s_z - s_e * c_z, c_n * c_e],
        ]
    )


RATES = {
    "demean": lambda a, t, gyro, spin: gyro - spin,
    "attitude": lambda a, t, gyro, spin: a @ (gyro - spin),
    "spin": lambda a, t, gyro, spin: gyro - t @ spin,
    "eq7": lambda a, t, gyro, spin: a @ gyro - t @ spin,
}


def earth_spin(latitude_deg):
    return OMEGA * np.array([0.0, np.cos(np.radians(latitude_deg)), np.sin(np.radians(latitude_deg))])


def step(scheme, angle, gyro, acceleration, spin):
    """One output row at `angle`."""
    t = matrix_t(angle)
    rate = RATES[scheme](matrix_a(angle), t, gyro, spin)
    return np.concatenate([rate, t.T @ (acceleration + GRAVITY) - GRAVITY, angle])


def correct(scheme, gyro, acceleration, rate_hz, baseline_s=10, latitude_deg=None):
    rest = round(baseline_s * rate_hz)
    mean = gyro[:rest].mean(axis=0)
    spin = mean if latitude_deg is None else earth_spin(latitude_deg)
    gyro, acceleration = gyro - (mean - spin), acceleration - acceleration[:rest].mean(axis=0)
    out, angle = np.empty((len(gyro), 9)), np.zeros(3)
    for k in range(len(gyro)):
        out[k] = step(scheme, angle, gyro[k], acceleration[k], spin)
        angle = angle + out[k, :3] / rate_hz
    return out
