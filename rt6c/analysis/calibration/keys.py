"""The flaws as keys of a station's configuration."""

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from rt6c.analysis.calibration.model import FLAWS, GAIN, LAG, LEVEL, LEVER_ARM, TURN
from rt6c.analysis.signals import Three, three
from rt6c.core.conventions import Floats
from rt6c.station.config import StationConfig


def flaws_in(station: StationConfig) -> Floats:
    """The values that a configuration applies. Of three lever arms, their mean."""
    gyro, translation, values = station.rotation, station.translation, np.zeros(len(FLAWS))
    values[LEVER_ARM] = np.reshape(translation.lever_arm_m or np.zeros(3), (-1, 3)).mean(axis=0)
    values[LAG], values[GAIN] = gyro.lag_s, gyro.relative_gain
    values[TURN] = np.radians(np.subtract(gyro.turn_deg, translation.turn_deg))
    values[LEVEL] = np.radians(translation.turn_deg[:2])
    return values


def changed_by(station: StationConfig, change: Floats) -> StationConfig:
    """A key whose change is zero stays exactly as it is."""
    gyro, translation = station.rotation, station.translation
    level_deg = np.degrees([*change[LEVEL], 0.0])
    gyro = replace(
        gyro,
        lag_s=_moved(gyro.lag_s, change[LAG], 5)[0],
        relative_gain=_moved(gyro.relative_gain, change[GAIN], 5),
        turn_deg=_turned(gyro.turn_deg, np.degrees(change[TURN]) + level_deg),
    )
    translation = replace(translation, turn_deg=_turned(translation.turn_deg, level_deg))
    if change[LEVER_ARM].any():
        old_m = np.reshape(translation.lever_arm_m or np.zeros(3), (-1, 3))
        arms_m = tuple(_moved(three(arm_m), change[LEVER_ARM], 5) for arm_m in old_m)
        translation = replace(translation, lever_arm_m=arms_m if len(arms_m) == 3 else arms_m[0])
    return replace(station, rotation=gyro, translation=translation)


def _moved(values: float | Three, change: Floats, decimals: int) -> Three:
    old = np.broadcast_to(values, 3)
    return three(np.where(change == 0, old, np.round(old + change, decimals) + 0.0))


def _turned(turn_deg: Three, further_deg: Floats) -> Three:
    """Rotation vectors add only while both are small."""
    if not further_deg.any():
        return turn_deg
    whole = Rotation.from_rotvec(further_deg, degrees=True) * Rotation.from_rotvec(turn_deg, degrees=True)
    return three(np.round(whole.as_rotvec(degrees=True), 4) + 0.0)
