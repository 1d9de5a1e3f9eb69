"""What real sensors get wrong, besides noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from rt6c.core.conventions import GRAVITY_M_S2, Floats
from rt6c.simulate.motion import Motion

_Three = tuple[float, float, float]


@dataclass(frozen=True)
class Flaws:
    """None of these is in the station's metadata. Turns are rotation vectors."""

    gyro_gain: _Three = (1.0, 1.0, 1.0)
    accelerometer_gain: _Three = (1.0, 1.0, 1.0)
    base_turn_rad: _Three = (0.0, 0.0, 0.0)
    """Of both sensors against level."""
    gyro_turn_rad: _Three = (0.0, 0.0, 0.0)
    """Against the accelerometer."""
    gyro_lag_s: float = 0.0
    zero_shift_m_s2: _Three = (0.0, 0.0, 0.0)
    shifting_s: tuple[float, float] = (0.0, 1.0)
    """When the accelerometer's zero shifts."""
    velocity_step_m_s: _Three = (0.0, 0.0, 0.0)
    """The integral of a false pulse of acceleration, which lasts a second."""
    stepping_s: float = 0.0

    @classmethod
    def ordinary(cls, seed: int, strongest_s: tuple[float, float]) -> Self:
        """Gains 0.5% off, a base 0.3° off level, the sensors 1° and 5 ms apart, and a zero that shifts by 2e-4 m/s²
        on each axis at some time in the strongest shaking. The seed chooses signs and directions."""
        random = np.random.default_rng([seed, 6])

        def signs(size: float, about: float = 0.0) -> _Three:
            return _three(about + size * random.choice([-1.0, 1.0], 3))

        def turn(degrees: float, axes: _Three) -> _Three:
            axis = random.normal(size=3) * axes
            return _three(np.radians(degrees) * axis / np.linalg.norm(axis))

        from_s, to_s = np.sort(random.uniform(*strongest_s, 2)).tolist()
        return cls(
            gyro_gain=signs(0.005, 1.0),
            accelerometer_gain=signs(0.005, 1.0),
            base_turn_rad=turn(0.3, (1.0, 1.0, 0.0)),
            gyro_turn_rad=turn(1.0, (1.0, 1.0, 1.0)),
            gyro_lag_s=signs(0.005)[0],
            zero_shift_m_s2=signs(2e-4),
            shifting_s=(from_s, to_s),
        )

    def gyro_rad_s(self, motion: Motion, time_s: Floats, latitude_deg: float) -> Floats:
        turn = Rotation.from_rotvec(self.base_turn_rad) * Rotation.from_rotvec(self.gyro_turn_rad)
        true_rad_s = motion.at(time_s - self.gyro_lag_s).gyro_rad_s(latitude_deg)
        return np.asarray(true_rad_s @ turn.as_matrix() * self.gyro_gain)

    def accelerometer_m_s2(self, motion: Motion, time_s: Floats) -> Floats:
        """Nulled as if it stood level."""
        turn = Rotation.from_rotvec(self.base_turn_rad).as_matrix()
        unseen_gravity_m_s2 = GRAVITY_M_S2 * (turn[2] - (0.0, 0.0, 1.0))
        felt_m_s2 = motion.at(time_s).accelerometer_m_s2() @ turn + unseen_gravity_m_s2
        shifted = np.interp(time_s, self.shifting_s, (0.0, 1.0))[:, None]
        pulse = 1 - np.cos(2 * np.pi * np.clip(time_s - self.stepping_s, 0.0, 1.0))[:, None]
        false_m_s2 = shifted * self.zero_shift_m_s2 + pulse * self.velocity_step_m_s
        return np.asarray(felt_m_s2 * self.accelerometer_gain + false_m_s2)


def _three(vector: Floats) -> _Three:
    east, north, up = vector.tolist()
    return east, north, up
