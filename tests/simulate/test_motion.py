import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rt6c.simulate.flaws import Flaws
from rt6c.simulate.motion import Coda, Earthquake, Repeating, Together

STEP_S = 1e-5
TUMBLE = Earthquake(peak_angle_rad=0.3, tilt_rad=(0.4, 2.0, -1.0))
CODA = Coda(20.02, 0.01)


@pytest.mark.parametrize("motion", [Earthquake(), TUMBLE, Repeating(Earthquake(), 60, CODA), Together((TUMBLE, CODA))])
@pytest.mark.parametrize(
    ("value", "derivative"),
    [
        ("angle_rad", "euler_rate_rad_s"),
        ("displacement_m", "velocity_m_s"),
        ("velocity_m_s", "acceleration_m_s2"),
    ],
)
def test_derivatives_agree_with_finite_differences(motion, value, derivative):
    time_s = np.arange(1, 200, 0.05)
    before, after = (getattr(motion.at(time_s + shift), value) for shift in (-STEP_S, STEP_S))
    stated = getattr(motion.at(time_s), derivative)
    np.testing.assert_allclose((after - before) / (2 * STEP_S), stated, atol=1e-7 * np.abs(stated).max())


def test_gyro_reads_the_turn_between_neighbouring_attitudes_even_past_vertical():
    time_s = np.arange(19, 51, 0.01)
    before, after = (Rotation.from_euler("xyz", TUMBLE.at(time_s + s).angle_rad) for s in (-STEP_S, STEP_S))
    expected = (before.inv() * after).as_rotvec() / (2 * STEP_S)
    np.testing.assert_allclose(TUMBLE.at(time_s).gyro_rad_s(None), expected, atol=1e-7)


def test_ground_is_exactly_at_rest_before_and_after():
    quake = Earthquake()
    truth = quake.at([0, quake.onset_s, quake.end_s, 1e6])
    assert not np.any([truth.euler_rate_rad_s, truth.velocity_m_s, truth.acceleration_m_s2])
    assert truth.angle_rad.tolist() == 2 * [[0, 0, 0]] + 2 * [list(quake.tilt_rad)]
    assert truth.displacement_m.tolist() == 2 * [[0, 0, 0]] + 2 * [list(quake.offset_m)]


def test_peaks_and_band_are_as_asked():
    quake = Earthquake(peak_angle_rad=5e-3, peak_acceleration_m_s2=3, tilt_rad=(0, 0, 0), offset_m=(0, 0, 0))
    truth = quake.at(np.arange(60_000) / 1000)
    assert np.abs(truth.angle_rad).max() == pytest.approx(5e-3, rel=1e-3)
    assert np.abs(truth.acceleration_m_s2).max() == pytest.approx(3, rel=1e-3)
    power, frequency_hz = np.abs(np.fft.rfft(truth.angle_rad, axis=0)) ** 2, np.fft.rfftfreq(60_000, 1e-3)
    assert power[(frequency_hz > 0.85) & (frequency_hz < 2.15)].sum() > 0.999 * power.sum()


def test_sensors_at_rest_read_spin_and_gravity():
    # A quarter turn about east leaves the north axis pointing up and the up axis pointing south.
    truth = Earthquake(tilt_rad=(np.pi / 2, 0, 0)).at([0, 100])
    north, up = 7.2921e-5 * np.sqrt(3) / 2, 7.2921e-5 / 2
    np.testing.assert_allclose(truth.gyro_rad_s(30), [[0, north, up], [0, up, -north]], atol=1e-18)
    with_gravity = truth.accelerometer_m_s2(records_gravity=True)
    np.testing.assert_allclose(with_gravity, [[0, 0, 9.81], [0, 9.81, 0]], atol=1e-14)
    np.testing.assert_allclose(truth.accelerometer_m_s2(), [[0, 0, 0], [0, 9.81, -9.81]], atol=1e-14)


def test_repeated_earthquakes_leave_nothing_behind():
    truth = Repeating(Earthquake(), 60).at(60 * np.array([1, 2, 100_001, 100_002]))
    np.testing.assert_allclose(truth.displacement_m[:, 0], [0.3, 0, 0.3, 0])


def test_a_coda_begins_from_rest_and_rings_for_minutes():
    times = np.arange(0, 400, 0.05)
    size_m = np.sqrt(np.mean(Coda(20, 0.01, rise_s=1).at(times).displacement_m.reshape(20, -1) ** 2, axis=1))
    assert size_m[0] == 0
    assert size_m[1] == pytest.approx(0.01, rel=0.3)
    assert np.polyfit(20 * np.arange(19), np.log(size_m[1:]), 1)[0] == pytest.approx(-1 / 60, rel=0.1)


def test_a_velocity_step_is_the_integral_of_a_false_pulse():
    times = np.arange(0, 10, 0.01)
    read = Flaws(velocity_step_m_s=(0.1, 0, -0.2), stepping_s=4).accelerometer_m_s2(Earthquake(1e9), times)
    np.testing.assert_allclose(read.sum(axis=0) / 100, (0.1, 0, -0.2), atol=1e-12)
    assert not read[(times < 4) | (times > 5)].any()
