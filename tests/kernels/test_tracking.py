"""Drift tracking over simulated hours."""

import numpy as np
import pytest

import rt6c
from tests.support.drift import RATE_HZ, displacement_error_m, errors, minute_means, quake_at
from tests.support.station import measure, table, to_columns, to_stream

STILL = quake_at(1e9)


@pytest.mark.parametrize(("seed", "scheme"), [(0, "strapdown"), (1, "strapdown"), (2, "strapdown"), (3, "eq7")])
def test_eight_hours_stay_level_and_keep_an_earthquakes_tilt(seed, scheme, record_property):
    onset_s = 6.5 * 3600
    times, out, error = errors(quake_at(onset_s), 8 * 3600, seed=seed, scheme=scheme)
    tilt_error = np.linalg.norm(error[-1, 6:8]) / 1e-3
    record_property(
        "figures", str([minute_means(error).max(), displacement_error_m(times, error, onset_s), tilt_error])
    )
    assert np.linalg.norm(out[-1, 6:8]) == pytest.approx(1e-3, rel=0.002)
    assert tilt_error < 0.002
    if scheme == "strapdown":
        assert minute_means(error).max() < 2e-5
        assert displacement_error_m(times, error, onset_s) < 0.02


def test_without_tracking_the_same_record_drifts():
    _, _, error = errors(STILL, 4 * 3600, drift="off")
    assert minute_means(error)[-1] > 1e-3


@pytest.mark.parametrize("latitude", [None, 48.0])
def test_it_recovers_from_starting_during_an_earthquake(latitude):
    _, out, error = errors(quake_at(-8, peak_acceleration_m_s2=9, peak_angle_rad=0.02), 3600, latitude=latitude)
    assert minute_means(error)[:2].max() > 1e-2
    assert minute_means(error)[10:].max() < 2e-5
    assert abs(error[-600 * RATE_HZ :, 5].mean()) < 2e-5
    assert abs(out[-600 * RATE_HZ :, :3].mean(axis=0)).max() < 1e-8


@pytest.mark.parametrize(
    ("column", "jump"), [(0, 1e-7), (1, 1e-5), (0, 1e-3), (2, 1e-5), (3, 1e-3), (4, 0.3), (5, 0.05)]
)
def test_it_recovers_from_a_lasting_jump_in_a_bias(column, jump):
    def fault(times, body):
        body[times > 1800, column] += jump

    times, out, error = errors(quake_at(6000), 7800, fault=fault)
    assert minute_means(error)[60:99].max() < 2e-5
    settled = (times > 5000) & (times < 6000)
    assert abs(error[settled, 5].mean()) < 2e-5
    assert abs(out[settled, :3].mean(axis=0)).max() < 1e-8
    assert minute_means(error)[-10:].max() < 2e-5


def test_the_gate_opens_under_shaking_that_never_ends():
    def pump(times, body):
        body[:, 3] += 0.05 * np.sin(2 * np.pi * 7 * times) * (times > 600)
        body[times > 700, 0] += 2e-7

    _, _, error = errors(STILL, 3 * 3600, fault=pump)
    assert minute_means(error)[60:].max() < 2e-5


def test_the_gate_opens_between_bursts_that_never_end():
    def traffic(times, body):
        body[:, 3] += 0.01 * np.sin(2 * np.pi * 7 * times) * (times % 9 < 1) * (times > 600)

    _, _, error = errors(STILL, 6 * 3600, fault=traffic)
    assert minute_means(error).max() < 1e-4  # untracked, it would pass 5e-3


def test_a_noisy_mems_unit_stays_bounded_and_keeps_a_large_tilt():
    def bias(times, body):
        body[:, :3] += [3e-3, -2e-3, 1e-3]

    noise = {"gyro_noise": 5e-5, "accel_noise": 1e-3}
    quake = quake_at(3 * 3600, peak_angle_rad=0.05, tilt_rad=(0.03, -0.04, 0.0))
    _, out, error = errors(quake, 4 * 3600, fault=bias, latitude=48.0, **noise)
    assert abs(error[:, 6:8]).max() < 3e-3
    assert abs(error[:, 8]).max() < 1e-2
    assert np.linalg.norm(out[-60 * RATE_HZ :, 6:8].mean(axis=0)) == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize(("period_s", "share"), [(10, 0.002), (30, 0.01), (100, 0.1)])
def test_weak_motion_is_altered_only_at_long_periods(period_s, share):
    def wave(times, body):
        body[:, 3] += 3e-5 * np.sin(2 * np.pi * times / period_s) * (times > 1500)

    times, out, _ = errors(STILL, 7200, fault=wave, gyro_noise=0, accel_noise=0)
    late = times >= 4200
    response = 2 * np.mean(out[late, 3] * np.exp(-2j * np.pi * times[late] / period_s)) * 1j / 3e-5
    assert abs(response - 1) < share


@pytest.mark.parametrize(("scheme", "heading_time_s"), [("strapdown", 300), ("strapdown", 1200), ("eq7", 600)])
def test_a_permanent_twist_returns_to_zero_with_heading_time_s(scheme, heading_time_s):
    body = measure(quake_at(15, tilt_rad=(0.0, 0.0, 1e-3)), seconds=1400, rate_hz=20, noise=0)
    config = table(scheme=scheme, heading_time_s=heading_time_s)
    heading_rad = to_columns(rt6c.correct(to_stream(body, rate_hz=20), config))[::20, 8]  # one a second
    assert heading_rad[55] == pytest.approx(1e-3, rel=0.1)
    assert heading_rad[100 + heading_time_s] / heading_rad[100] == pytest.approx(1 / np.e, rel=0.05)


def test_displacement_keeps_an_offset_and_stays_bounded():
    quake = quake_at(3 * 3600)
    times, out, _ = errors(quake, 5 * 3600, displacement=True)
    truth = quake.at(times)
    assert abs(out[times < quake.onset_s, 12:]).max() < 5e-3
    event = (times > quake.onset_s) & (times < quake.end_s + 300)
    assert abs(out[event, 12:] - truth.displacement_m[event]).max() < 0.02
    assert abs(out[event, 9:12] - truth.velocity_m_s[event]).max() < 2e-3
    np.testing.assert_allclose(out[-1, 12:], np.array(quake.offset_m) * np.exp(-2 / 24), atol=0.02)


@pytest.mark.parametrize("swing_m_s2", [1e-3, 1e-2])
def test_a_zero_that_drifts_with_the_temperature_upsets_nothing(swing_m_s2):
    body = measure(STILL, 6 * 3600, 10).copy()
    body[:, 3:] += swing_m_s2 * np.sin(2 * np.pi * np.arange(len(body))[:, None] / 10 / 14_400 + [0, 1, 2])
    out = rt6c.correct(to_stream(body, rate_hz=10), table(displacement=True))
    assert all(end - out[0].stats.starttime < 600 for _, end, _ in out[0].stats.flagged)
    assert abs(to_columns(out)[36_000:, 3:6]).max() < 0.02 * swing_m_s2 + 2e-5
    assert abs(to_columns(out)[36_000:, 12:]).max() < 1e-3
