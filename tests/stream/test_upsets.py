"""Starts, gaps, clipping and wild samples in strong shaking: what is wrong is flagged, and it comes right again."""

import numpy as np
import pytest
from scipy import signal

from rt6c.simulate.motion import Earthquake
from tests.support.metadata import epoch, plain_epochs, write_inventory
from tests.support.station import CHANNELS, START_NS, Harness, cut, measure, run, table

RATE_HZ, SECONDS = 100, 400


def station_of(body, lost_s=(0, 0), channels=CHANNELS, config=None):
    first, stop = (round(seconds * RATE_HZ) for seconds in lost_s)
    records = []
    for i, channel in enumerate(CHANNELS):
        for start, end in ((0, first), (stop, None)) if channel in channels else ((0, None),):
            records += cut(body[start:end, [i]], [channel], RATE_HZ, START_NS + start * 10**9 // RATE_HZ, size=2000)
    return run(sorted(records, key=lambda record: record.start_ns), config)


def assert_flagged_until_right(station, quake):
    times, flagged_s = station.times_s, station.flagged_s("unsettled")
    error = abs(station.data[:, 3:6] - quake.at(times).acceleration_m_s2).max(axis=1)
    unflagged = np.concatenate([np.full(len(block.data), not block.flags) for block in station.blocks])
    assert error[unflagged].max() < 1e-3
    assert error[-60 * RATE_HZ :].max() < 1e-4
    assert quake.end_s - 10 < flagged_s[-1] < quake.end_s + 300


@pytest.mark.parametrize("latitude", [{}, {"latitude": 24.0}])
@pytest.mark.parametrize(("onset_s", "seed"), [(-12, 0), (-8, 1), (-20, 2), (-2, 3)])
def test_a_start_in_shaking(onset_s, seed, latitude):
    quake = Earthquake(onset_s, 40, seed=seed)
    station = station_of(measure(quake, SECONDS, RATE_HZ, seed=seed), config=table(station=latitude))
    assert_flagged_until_right(station, quake)
    assert station.flagged_s("unsettled")[0] == 0


@pytest.mark.parametrize("channels", [CHANNELS, CHANNELS[:3], CHANNELS[4:5]])
@pytest.mark.parametrize(("gap_s", "seed"), [(0.5, 0), (4, 0), (4, 1), (6, 0), (6, 1), (12, 2)])
def test_a_gap_in_shaking(gap_s, seed, channels):
    quake = Earthquake(30, 40, seed=seed)
    station = station_of(measure(quake, SECONDS, RATE_HZ, seed=seed), (40, 40 + gap_s), channels)
    assert_flagged_until_right(station, quake)
    assert station.flagged_s("unsettled")[0] > 39
    # Gravity gives back the tilt that the gap hid, which takes the rest values from before it.
    np.testing.assert_allclose(station.data[-1, 6:8], quake.tilt_rad[:2], atol=3e-5)


@pytest.mark.parametrize(("onset_s", "duration_s"), [(0, 15), (-0.6, 30)])
def test_half_a_second_of_rest_is_enough_to_catch_the_first_tilt(onset_s, duration_s):
    quake = Earthquake(onset_s, duration_s, seed=2)
    station = run(cut(measure(quake, 60, 50, seed=2), rate_hz=50))
    assert abs(station.data[:, 3:6] - quake.at(station.times_s).acceleration_m_s2).max() < 4e-4


def test_a_gap_in_quiet_upsets_nothing():
    assert station_of(measure(Earthquake(1e9), 60, RATE_HZ), (30, 33)).flags == {"gap"}
    restarted = station_of(measure(Earthquake(1e9), 120, RATE_HZ), (30, 36))
    assert [block.flags for block in restarted.blocks if block.flags] == [("restart",)]


def test_clipping():
    quake = Earthquake(30, 40)
    body = measure(quake, SECONDS, RATE_HZ)
    body[:, 3:] = body[:, 3:].clip(-1, 1)
    station = station_of(body, config=table(translation={"clip_counts": 1.0}))
    assert_flagged_until_right(station, quake)
    np.testing.assert_allclose(station.data[-1, 6:8], quake.tilt_rad[:2], atol=1e-5)


@pytest.mark.parametrize("at_s", [20, 42, 100])
@pytest.mark.parametrize(("column", "wild"), [(0, 300), (2, -300), (1, 2.0), (3, 500)])
def test_a_wild_pair_of_samples_leaves_nothing_behind(column, wild, at_s):
    quake = Earthquake(30, 40)
    body = measure(quake, SECONDS, RATE_HZ)
    sound = station_of(body)
    body[at_s * RATE_HZ : at_s * RATE_HZ + 2, column] = wild  # a lone one is a spike
    station = station_of(body)
    assert station.flagged_s("unsettled")[0] == pytest.approx(at_s)
    assert station.flagged_s("unsettled")[-1] < SECONDS - 100
    np.testing.assert_allclose(station.data[-1, 6:9], sound.data[-1, 6:9], atol=2e-5)


def test_the_baseline_comes_from_the_quiet_part_of_its_window():
    quake = Earthquake(4, 20)
    station = station_of(measure(quake, 60, RATE_HZ))
    assert not station.flags
    assert abs(station.data[:, 3:6] - quake.at(station.times_s).acceleration_m_s2).max() < 1e-4


def test_a_filled_gap_is_no_part_of_the_baseline_although_it_is_the_quietest():
    body = measure(Earthquake(1e9), 20, RATE_HZ, noise=1000)
    station = station_of(body, (1, 3))
    # One sample's noise is 7e-3 m/s², and the line joins two samples.
    assert abs(station.data[3 * RATE_HZ :, 3:6].mean(axis=0)).max() < 1e-3


def seismometer(quake, seconds):
    """What a 120 s sensor with an offset records, and its configuration."""
    body, omega = measure(quake, seconds, RATE_HZ).copy(), 2 * np.pi / 120
    response = signal.bilinear([1, 0], [1, 1.4 * omega, omega**2], RATE_HZ)
    body[:, 3:] = signal.lfilter(*response, body[:, 3:], axis=0) + 0.01
    return body, table(translation={"units": "m/s", "period_s": 120, "damping": 0.7})


def test_a_seismometers_offset_comes_from_the_quiet_part_too():
    quake = Earthquake(4, 20)
    body, config = seismometer(quake, 60)
    station = station_of(body, config=config)
    assert abs(station.data[:, 3:6] - quake.at(station.times_s).acceleration_m_s2)[-2000:-100].max() < 3e-4


def test_a_seismometers_offset_is_kept_across_a_restart_in_shaking():
    body, config = seismometer(Earthquake(30, 40), 60)
    records = [r for r in cut(body, rate_hz=RATE_HZ) if not 40 <= (r.start_ns - START_NS) / 1e9 < 46]
    station = Harness(config).feed(records)
    assert "restart" in station.flags
    np.testing.assert_allclose(station.processor.phase.scaler.state["rest_counts"][0, 3:], 0.01, atol=1e-5)


def test_nothing_is_kept_across_a_change_of_metadata_in_shaking(tmp_path):
    before, after = epoch(CHANNELS[0], "RAD/S", 1, end_s=45), epoch(CHANNELS[0], "RAD/S", 2, start_s=45)
    path = write_inventory(tmp_path / "station.xml", [before, after, *plain_epochs()[1:]])
    station = station_of(measure(Earthquake(30, 40), 60, RATE_HZ), config=table(station={"inventory": str(path)}))
    (restart,) = [block for block in station.blocks if "restart" in block.flags]
    assert not restart.data[0, 6:].any()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_twist_that_a_gap_made_up_is_taken_back(seed):
    quake = Earthquake(30, 40, seed=seed)
    heading_rad = station_of(measure(quake, SECONDS, RATE_HZ, seed=seed), (40, 44)).data[:, 8]
    assert abs(heading_rad[60 * RATE_HZ]) > 5e-3
    assert abs(heading_rad[-1]) < 2e-3
