"""The estimator at the edges of what it is made for."""

import numpy as np
import pytest

import rt6c
from rt6c.simulate.motion import Earthquake
from tests.support.station import Harness, cut, measure, run, table, to_columns, to_stream

RATE_HZ = 20
STILL = Earthquake(1e9)


def station_of(body, rate_hz=RATE_HZ, **keys):
    return run(cut(body, rate_hz=rate_hz, size=2000), table(**keys))


@pytest.mark.parametrize("seed", [0, 1, 2, 6, 15, 18, 195, 270, 279, 324, 337, 367])
def test_any_sizes_of_junk_leave_the_output_finite(seed):
    random = np.random.default_rng(seed)
    body = measure(Earthquake(), 200, RATE_HZ, noise=(0, 1, 1e4)[seed % 3]).copy()
    for first in random.integers(0, 3500, 4):
        body[first : first + random.choice([2, 10, 4000]), random.integers(6)] += 10 ** random.uniform(-4, 12)
    for smooth in (False, True):
        out = rt6c.correct(to_stream(body, rate_hz=RATE_HZ), table(displacement=True), smooth=smooth)
        assert np.isfinite(to_columns(out)).all()
        assert np.isfinite(out[-1].stats.sigma).all()


def test_samples_that_are_all_zero_give_zeros():
    station = station_of(np.zeros((600, 6)), displacement=True)
    assert not station.data.any()
    assert np.isfinite(station.blocks[-1].sigma.disp_m).all()


@pytest.mark.parametrize(("column", "leap"), [(0, 1e-3), (3, 1.0)])
def test_a_small_sharp_onset_is_not_wild(column, leap):
    body = measure(STILL, 20, RATE_HZ)
    body[300:304, column] += leap * np.array([1, -1, -1, 1])
    station = station_of(body)
    assert 15 not in station.flagged_s("unsettled").round(3)
    assert station.data[300, column] == pytest.approx(leap, rel=1e-3)


@pytest.mark.parametrize(("samples", "rate_rad_s", "turn_rad"), [(4, 0.1, 0), (5, 0.1, 0.025), (10, 300, 0)])
def test_a_leap_of_the_rate_counts_if_it_lasts_and_is_possible(samples, rate_rad_s, turn_rad):
    body = measure(STILL, 20, RATE_HZ)
    body[300 : 300 + samples, 2] += rate_rad_s
    assert station_of(body).data[-1, 8] == pytest.approx(turn_rad, abs=1e-3)


def test_a_turn_that_the_accelerometer_does_not_show_is_the_gyros_own():
    body = measure(STILL, 100, RATE_HZ) * [1, 1, 1, 0.01, 0.01, 0.01]
    body[:, 0] += 1e-5 * np.sin(np.arange(len(body)) / RATE_HZ) * (np.arange(len(body)) > 50 * RATE_HZ)
    assert abs(station_of(body).data[:, 4]).max() < 2e-5  # the turn would leak 2e-4


def test_a_small_quick_swing_does_not_let_the_gyros_noise_in():
    sound = measure(STILL, 100, 200) * [1, 1, 1, 0.01, 0.01, 0.01]
    body, swing = sound.copy(), np.sin(20 * np.pi * np.arange(len(sound)) / 200) * (np.arange(len(sound)) >= 50 * 200)
    body[:, 0], body[:, 5] = body[:, 0] + 1e-5 * np.roll(swing, 5) * np.roll(swing != 0, 5), body[:, 5] + 1e-5 * swing
    slow = [np.std(station_of(each, 200).data[-8000:, 4].reshape(-1, 800).mean(axis=1)) for each in (sound, body)]
    assert slow[1] < 2 * slow[0]


def test_the_tilt_correction_holds_for_ten_seconds_after_a_tilt():
    station, last_s = Harness(), 0
    records = cut(measure(Earthquake(20, 2, 0, 0, (1e-6, 0, 0), (0, 0, 0)), 60, RATE_HZ), rate_hz=RATE_HZ, size=RATE_HZ)
    for second in range(60):
        station.feed(records[6 * second : 6 * second + 6])
        last_s = second if second > 10 and station.processor.phase.corrector.applying else last_s
    # The tilt stays clear of the noise for some 10 s more.
    assert 36 < last_s < 46


def test_sigma_covers_the_offset_that_a_false_pulse_leaves():
    body = measure(STILL, 200, RATE_HZ)
    body[2005:2007, 4] += 6
    last = station_of(body, displacement=True).blocks[-1]
    assert abs(last.data[-1, 13]) < 3 * last.sigma.disp_m[1] < 1


def test_one_clipped_sample_costs_the_offset_little_certainty():
    body = measure(Earthquake(), 90, 200)
    peak = float(abs(body[:, 3:]).max())
    sound, clipped = (
        station_of(body, 200, displacement=True, translation=keys) for keys in ({}, {"clip_counts": peak})
    )
    assert clipped.flags == {"clipped", "unsettled"}
    most_m = [max(max(block.sigma.disp_m) for block in station.blocks) for station in (sound, clipped)]
    assert most_m[1] < 1.3 * most_m[0]


@pytest.mark.parametrize(("noise", "quiet_s"), [(1, 20), (3000, 240)])
def test_an_upset_is_over_after_some_quiet_however_noisy_the_sensor(noise, quiet_s):
    body = measure(STILL, 400, RATE_HZ, noise=noise)
    body[1000, 5] = limit = float(abs(body[:, 3:]).max() * 1.01)
    unsettled_s = station_of(body, translation={"clip_counts": limit}).flagged_s("unsettled")
    assert np.ptp(unsettled_s) == pytest.approx(quiet_s, abs=2)
