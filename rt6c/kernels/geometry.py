"""Vectors, matrices and quaternions as tuples, which the compiler keeps in registers."""

import math
from typing import TypeAlias

from rt6c.conventions import GRAVITY_M_S2, Floats
from rt6c.kernels.compile import inlined

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]
Quaternion: TypeAlias = tuple[float, float, float, float]
"""Scalar first."""

ZERO = (0.0, 0.0, 0.0)
SMALL_ANGLE_RAD = 0.02
"""Below this the series here are exact to rounding, and several times faster than the library's functions."""


@inlined
def load(array: Floats, at: int) -> Vector:
    return array[at], array[at + 1], array[at + 2]


@inlined
def store(array: Floats, at: int, v: Vector) -> None:
    array[at] = v[0]
    array[at + 1] = v[1]
    array[at + 2] = v[2]


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@inlined
def add_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def times(m: Matrix, v: Vector) -> Vector:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inlined
def sines_cosines(angle: Vector) -> tuple[Vector, Vector, float]:
    """Of three Euler angles, with the secant of the second."""
    e, n, z = angle
    ee, nn, zz = e * e, n * n, z * z
    if ee + nn + zz < SMALL_ANGLE_RAD**2:
        sin = (e * _sinc(ee), n * _sinc(nn), z * _sinc(zz))
        return sin, (_cos(ee), _cos(nn), _cos(zz)), 1 + nn * (1 / 2 + nn * (5 / 24 + nn * (61 / 720)))
    cos_n = math.cos(n)
    return (math.sin(e), math.sin(n), math.sin(z)), (math.cos(e), cos_n, math.cos(z)), 1 / cos_n


@inlined
def _sinc(squared: float) -> float:
    return (1 - squared * (1 / 6)) + squared * squared * (1 / 120 - squared * (1 / 5040))


@inlined
def _cos(squared: float) -> float:
    return (1 - squared * (1 / 2)) + squared * squared * (1 / 24 - squared * (1 / 720))


@inlined
def _asin(x: float) -> float:
    xx = x * x
    return x + x * xx * (1 / 6 + xx * (3 / 40 + xx * (15 / 336)))


@inlined
def local_to_body(sin: Vector, cos: Vector) -> Matrix:
    """T of Eq. 5."""
    s_e, s_n, s_z = sin
    c_e, c_n, c_z = cos
    return (
        (c_n * c_z, c_n * s_z, -s_n),
        (s_e * s_n * c_z - c_e * s_z, s_e * s_n * s_z + c_e * c_z, c_n * s_e),
        (c_e * s_n * c_z + s_e * s_z, c_e * s_n * s_z - s_e * c_z, c_n * c_e),
    )


@inlined
def euler_rate(s_e: float, c_e: float, s_n: float, sec_n: float, body_rad_s: Vector) -> Vector:
    """A of Eq. 2, applied to a rate in the body frame."""
    x, y, z = body_rad_s
    about_up = (s_e * y + c_e * z) * sec_n
    return x + about_up * s_n, c_e * y - s_e * z, about_up


@inlined
def local_acceleration(t: Matrix, body_m_s2: Vector) -> Vector:
    """Eq. 9, with T transposed so that it takes body to local."""
    x, y, z = body_m_s2[0], body_m_s2[1], body_m_s2[2] + GRAVITY_M_S2
    return (
        t[0][0] * x + t[1][0] * y + t[2][0] * z,
        t[0][1] * x + t[1][1] * y + t[2][1] * z,
        t[0][2] * x + t[1][2] * y + t[2][2] * z - GRAVITY_M_S2,
    )


@inlined
def quaternion(rotation_rad: Vector) -> Quaternion:
    """Of a rotation vector."""
    half = scale(0.5, rotation_rad)
    squared = dot(half, half)
    if squared < (SMALL_ANGLE_RAD / 10) ** 2:
        w, sinc = 1 - squared * (1 / 2 - squared * (1 / 24)), 1 - squared * (1 / 6 - squared * (1 / 120))
    else:
        size = math.sqrt(squared)
        w, sinc = math.cos(size), math.sin(size) / size
    return w, sinc * half[0], sinc * half[1], sinc * half[2]


@inlined
def compose(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@inlined
def quaternion_local_to_body(q: Quaternion) -> Matrix:
    """T, from the unit quaternion that takes body to local."""
    w, x, y, z = q
    x2, y2, z2 = x + x, y + y, z + z
    return (
        (1 - y * y2 - z * z2, x * y2 + w * z2, x * z2 - w * y2),
        (x * y2 - w * z2, 1 - x * x2 - z * z2, y * z2 + w * x2),
        (x * z2 + w * y2, y * z2 - w * x2, 1 - x * x2 - y * y2),
    )


@inlined
def euler_angles(t: Matrix, small: bool) -> tuple[Vector, float]:
    """The Euler angles of T, with the secant of the second."""
    s_n = -t[0][2]
    if small:
        nn = s_n * s_n
        sec_n = 1 + nn * (1 / 2 + nn * (3 / 8 + nn * (5 / 16)))
        return (_asin(t[1][2] * sec_n), _asin(s_n), _asin(t[0][1] * sec_n)), sec_n
    c_n = math.sqrt(t[0][0] ** 2 + t[0][1] ** 2)
    angle = (math.atan2(t[1][2], t[2][2]), math.atan2(s_n, c_n), math.atan2(t[0][1], t[0][0]))
    # At a pitch of exactly 90° Euler rates do not exist; the attitude itself is unharmed.
    return angle, 1 / max(c_n, 1e-12)
