"""The offset and the tilt that an event carries, against simulated truth and a real event that leaves none."""

import numpy as np
import pytest

from rt6c.analysis import find_events
from rt6c.simulate.motion import Earthquake, Together
from tests.analysis.stations import run as run_command
from tests.analysis.stations import run_json
from tests.support import real
from tests.support.flawed import ONSET_S, end_s, recorded, scenario
from tests.support.station import START_NS, cut, run, table, to_stream, write_config

RATE_HZ = 50


def events_of(motion, duration_s=20, seed=0, size=4000, displacement=True):
    body = recorded(motion, duration_s, seed, end_s(motion) + 35, RATE_HZ)[1]
    return list(
        find_events(run(cut(body, rate_hz=RATE_HZ, size=size), table(displacement=displacement)).blocks, (1, 2))
    )


def misses(event, motion):
    """Of the offset and the tilt, in standard deviations."""
    truth = motion.at((np.array([event.start_ns - 2e9, event.end_ns]) - START_NS) / 1e9)
    offset_m, tilt_rad = np.diff(truth.displacement_m, axis=0)[0], np.diff(truth.angle_rad, axis=0)[0, :2]
    return abs(event.offset_m - offset_m) / event.offset_sigma_m, abs(event.tilt_rad - tilt_rad) / event.tilt_sigma_rad


@pytest.mark.parametrize(("kind", "duration_s"), [("plain", 20), ("overshoot", 20), ("aftershock", 20), ("plain", 60)])
def test_the_truth_is_within_two_sigma(kind, duration_s, record_property):
    covered, events = [], []
    for seed in range(10):
        motion = scenario(kind, duration_s, seed)
        found = events_of(motion, duration_s, seed)
        assert all(event.complete for event in found)
        assert found[0].end_ns > START_NS + (ONSET_S + duration_s) * 1e9
        covered += [[miss.max() < 2 for miss in misses(event, motion)] for event in found]
        events += found
    sigmas = max(max(event.offset_sigma_m) for event in events), max(event.tilt_sigma_rad for event in events)
    record_property("figures", str([np.mean(covered, axis=0), sigmas]))
    assert np.mean(covered, axis=0).min() >= 0.9
    assert sigmas[0] < 0.02 and sigmas[1] < 5e-5


def test_records_of_any_length_give_the_same_event():
    motion = scenario("plain", 20, 3)
    assert events_of(motion, size=57) == events_of(motion)


def test_a_small_event_does_not_inherit_the_doubt_of_a_large_one():
    small = Earthquake(ONSET_S + 120, 10, 2e-5, 0.1, (2e-5, 0, 0), (0.01, 0, 0), seed=7)
    motion = Together((Earthquake(ONSET_S, 20), small))
    large, event = events_of(motion)
    assert event.tilt_sigma_rad < large.tilt_sigma_rad / 4
    assert max(event.offset_sigma_m) < max(large.offset_sigma_m) / 4
    assert np.concatenate(misses(event, motion)).max() < 2


@pytest.mark.parametrize(("peak_m_s2", "waits"), [(0.005, False), (2.0, True)])
def test_only_a_strong_event_with_displacement_waits_for_rest(peak_m_s2, waits):
    motion = Together((Earthquake(ONSET_S, 60, 5e-4 * peak_m_s2, peak_m_s2, (0, 0, 0), (0, 0, 0)),))
    without, with_it = (events_of(motion, 60, displacement=wanted)[0] for wanted in (False, True))
    assert without.offset_m is without.offset_sigma_m is None
    assert max(map(abs, without.tilt_rad)) < 2 * without.tilt_sigma_rad
    assert (with_it.end_ns > without.end_ns) == waits


def test_the_wait_is_bounded():
    motion = Together(tuple(Earthquake(ONSET_S + 20 * k, 40, seed=k) for k in range(15)))
    event = events_of(motion)[0]
    assert event.end_ns - event.start_ns == 300 * 10**9


@pytest.mark.parametrize("correction", [{}, {"displacement_highpass_hz": 0.1}])
def test_analyze_prints_an_offset_unless_a_high_pass_removes_it(tmp_path, correction):
    body = recorded(Earthquake(ONSET_S, 20), 20, 0, 90, RATE_HZ)[1]
    to_stream(body, rate_hz=RATE_HZ).write(tmp_path / "a.mseed")
    text = run_command(
        "analyze", write_config(tmp_path / "c.toml", table(displacement=True, **correction)), tmp_path / "a.mseed"
    )
    assert "tilt rad" in text
    assert ("offset m" in text) == (not correction)


def test_etna_leaves_nothing(real_data, tmp_path, record_property):
    config = write_config(tmp_path / "c.toml", table(**real.etna(real_data)[1], displacement=True))
    (event,) = run_json("analyze", config, *(real_data / "etna").glob("*.mseed"))["events"]
    record_property(
        "figures", str([event[key] for key in ("offset_m", "offset_sigma_m", "tilt_rad", "tilt_sigma_rad")])
    )
    assert event["end_ns"] - event["start_ns"] < 30e9
    assert (np.abs(event["offset_m"]) < 2 * np.array(event["offset_sigma_m"])).all()
    assert max(event["offset_sigma_m"]) < 1e-3
    assert np.abs(event["tilt_rad"]).max() < 2 * event["tilt_sigma_rad"] < 1e-5
