"""Records that come twice, out of order, late, or not at all, and clocks that misbehave."""

import numpy as np
import pytest

from rt6c.simulate.motion import Earthquake, Repeating
from tests.support.station import CHANNELS, LATITUDE, START_NS, Harness, Record, cut, measure, run, table

BODY = measure(seconds=90)
RECORDS = cut(BODY)
GYRO_E = CHANNELS[0]
S, MS = 10**9, 10**6


@pytest.fixture(scope="module")
def clean():
    return run(RECORDS)


def within(record, start_s, end_s, channels=CHANNELS):
    return record.channel in channels and start_s * S <= record.start_ns - START_NS < end_s * S


def shifted(records, start_s, end_s, shift_ns, channels=CHANNELS):
    return [r._replace(start_ns=r.start_ns + shift_ns) if within(r, start_s, end_s, channels) else r for r in records]


def clock_readings(times_s):
    """Records whose samples are their own true times, so that a wrong date shows."""
    return [
        Record(channel, START_NS + round(part[0] * S), 200, part)
        for part in times_s.reshape(-1, 100)
        for channel in CHANNELS
    ]


def assert_same(result, clean):
    np.testing.assert_array_equal(result.data, clean.data)
    np.testing.assert_allclose(result.times_s, clean.times_s, rtol=0, atol=1e-9)
    assert not result.flags


def test_clean_records_give_every_sample_with_no_flag(clean):
    assert len(clean.data) == len(BODY)
    assert [block.seq for block in clean.blocks] == list(range(len(clean.blocks)))
    assert not clean.flags


def test_records_sent_again_are_counted_and_not_integrated_twice(clean):
    result = run(RECORDS[:300] + RECORDS[270:])
    assert_same(result, clean)
    assert result.channels[GYRO_E].dropped_records == {"overlap": 5}


def test_a_partial_overlap_is_trimmed(clean):
    assert_same(run(cut(BODY[:5000]) + cut(BODY[4763:], start_ns=START_NS + 4763 * 5_000_000)), clean)


@pytest.mark.parametrize("size", [100, 4000])
def test_swapped_records_are_put_in_order(clean, size):
    records = cut(BODY, size=size)
    records[12], records[18] = records[18], records[12]
    assert_same(run(records), clean)


def test_old_backfill_is_counted_and_dropped(clean):
    backfill = cut(BODY[:6000], start_ns=START_NS - 3600 * S)
    result = run(RECORDS[:300] + backfill + RECORDS[300:])
    assert_same(result, clean)
    assert result.channels[GYRO_E].dropped_records == {"late": 60}


def test_a_record_that_comes_after_its_gap_was_filled_is_late():
    result = run(RECORDS[:240] + RECORDS[241:400] + [RECORDS[240]] + RECORDS[400:])
    assert result.channels[GYRO_E].dropped_records == {"late": 1}
    assert result.flags == {"gap", "unsettled"}


def test_a_sensor_30_s_behind_loses_nothing(clean):
    assert_same(run(sorted(RECORDS, key=lambda r: r.end_ns + 30 * S * (r.channel in CHANNELS[3:]))), clean)


def test_a_short_gap_is_interpolated_and_flagged_never_zeroed(clean):
    result = run([r for r in RECORDS if not within(r, 60, 62)])
    np.testing.assert_allclose(result.flagged_s("gap"), np.arange(12_000, 12_400) / 200)
    assert result.flags == {"gap"}
    assert (result.channels[GYRO_E].gaps, result.channels[GYRO_E].filled_samples) == (1, 400)
    # Zeros would turn the attitude by 1.5e-4 rad.
    assert abs(result.data[:, 6:] - clean.data[:, 6:]).max() < 2e-6


@pytest.mark.parametrize("slip_s", [0, 0.002])
def test_a_gap_is_a_straight_line_and_the_samples_after_it_keep_their_own_times(slip_s):
    times_s = np.r_[np.arange(2400) / 200, np.arange(2600, 3600) / 200 + slip_s]
    result = run(clock_readings(times_s), uncorrected=True)
    miss_s, filled = abs(result.data[:, 0] - result.times_s), np.isin(result.times_s, result.flagged_s("gap"))
    assert filled.sum() == 200
    assert miss_s[filled].max() < slip_s + 1e-9
    assert miss_s[~filled].max() < 1e-9


@pytest.mark.parametrize(("max_gap_s", "flags"), [(1.9, {"restart"}), (2.1, {"gap"})])
def test_max_gap_s_divides_gaps_from_restarts(max_gap_s, flags):
    records = [r for r in RECORDS[:360] if not within(r, 12, 14)]
    assert run(records, table() | {"buffer": {"max_gap_s": max_gap_s}}).flags == flags


@pytest.mark.parametrize(("reorder_s", "flags"), [(1, {"gap"}), (2, set())])
def test_a_record_is_awaited_for_reorder_s(reorder_s, flags):
    overtaken_by_2_s = [*RECORDS[:144], *RECORDS[145:174], RECORDS[144], *RECORDS[174:240]]
    assert run(overtaken_by_2_s, table() | {"buffer": {"reorder_s": reorder_s}}).flags == flags


@pytest.mark.parametrize("channels", [CHANNELS, CHANNELS[4:5]])
def test_a_long_gap_is_a_flagged_restart(clean, channels):
    result = run([r for r in RECORDS if not within(r, 50, 60, channels)])
    np.testing.assert_allclose(result.times_s, np.r_[0:10_000, 12_000:18_000] / 200)
    assert (result.flagged_s("restart")[0], result.processor.restarts) == (60, 1)
    np.testing.assert_array_equal(result.data[:10_000], clean.data[:10_000])
    assert abs(result.data[10_000:, 6:]).max() < 2e-6
    assert result.channels[GYRO_E].dropped_samples == (0 if GYRO_E in channels else 2000)


def test_a_dead_channel_fills_no_more_than_the_wait_and_its_return_restarts():
    records = [r for r in cut(measure(seconds=400)) if not within(r, 50, 350, CHANNELS[5:])]
    result = Harness(table() | {"buffer": {"wait_s": 30}})
    for record in records:
        result.feed([record])
        assert (result.pipeline.rings.state["head"] - result.pipeline.rings.state["tail"]).max() < 31.5 * 200
    np.testing.assert_allclose(result.finish().times_s, np.r_[0:10_000, 70_000:80_000] / 200)
    assert result.flagged_s("restart")[0] == 350
    assert result.channels[GYRO_E].dropped_samples == 60_000


@pytest.mark.parametrize("step_s", [2, 1, 0.013])
def test_a_clock_that_steps_back_is_flagged_and_output_goes_on(step_s):
    result = Harness().feed(shifted(RECORDS, 60, 90, -round(step_s * S)))
    assert result.flags == {"clock"}
    assert result.flagged_s("clock")[0] == pytest.approx(60, abs=0.003)
    assert np.diff(result.times_s).min() > 0.002
    assert result.times_s[-1] == pytest.approx(90 - step_s, abs=0.01)


def test_a_clock_that_steps_back_for_good_restarts_within_seconds():
    arrivals_ns = [record.end_ns for record in RECORDS]
    result = Harness().feed(shifted(RECORDS, 50, 90, -3600 * S), arrivals_ns)
    assert result.flagged_s("restart")[0] == result.flagged_s("clock")[0] == 60 - 3600
    assert result.times_s[-1] == pytest.approx(90 - 3600, abs=0.01)


@pytest.mark.parametrize("channels", [CHANNELS, CHANNELS[:1]])
@pytest.mark.parametrize("at_s", [60, 88])
def test_one_record_dated_2080_stalls_nothing(channels, at_s):
    result = run(shifted(RECORDS, at_s, at_s + 0.5, 56 * 365 * 86_400 * S, channels))
    np.testing.assert_allclose(result.times_s, np.arange(18_000) / 200)
    assert result.flags == {"gap"}
    assert result.channels[GYRO_E].dropped_records == {"misdated": 1}


@pytest.mark.parametrize(("start_s", "end_s"), [(0, 0.5), (30, 40)])
@pytest.mark.parametrize("channels", [CHANNELS, CHANNELS[:1], CHANNELS[3:]])
def test_output_comes_back_from_a_stretch_dated_2080(start_s, end_s, channels):
    result = Harness().feed(shifted(RECORDS, start_s, end_s, 56 * 365 * 86_400 * S, channels))
    present = result.times_s[(result.times_s >= end_s) & (result.times_s < 90)]
    np.testing.assert_allclose(present, np.arange(end_s * 200, 18_000) / 200)


def test_jitter_and_alternating_rates_change_nothing(clean):
    jitter_ns = np.random.default_rng(0).integers(-1_000_000, 1_000_000, len(RECORDS))
    records = RECORDS[:6] + [
        record._replace(start_ns=record.start_ns + int(jitter_ns[i]), rate_hz=(199.9944, 200)[i // 6 % 2])
        for i, record in enumerate(RECORDS[6:])
    ]
    assert_same(run(records), clean)


@pytest.mark.parametrize(("drifting", "ppm", "size"), [(0, -28, 114), (3, 50, 400), (3, -28, 3000)])
def test_a_drifting_clock_is_still_aligned_after_hours(drifting, ppm, size):
    """One sensor samples at its own pace, states the nominal rate, and stamps its records with 1 ms of jitter."""
    motion, random, records = Repeating(Earthquake(), 600), np.random.default_rng(0), []
    for first in (0, 3):
        times = np.arange(2 * 3600 * 100) / (100 * (1 + 1e-6 * ppm * (first == drifting)))
        truth = motion.at(times)
        readings = truth.accelerometer_m_s2() if first else truth.gyro_rad_s(LATITUDE)
        for k in range(0, len(times), size):
            start_ns = START_NS + round((times[k] + random.uniform(-1e-3, 1e-3) * (first == drifting and k > 0)) * S)
            records += [Record(CHANNELS[first + i], start_ns, 100, readings[k : k + size, i]) for i in range(3)]
    result = run(sorted(records, key=lambda record: record.end_ns), uncorrected=True)
    late = result.times_s > 6000
    truth = motion.at(result.times_s[late])
    assert result.flags == {"dead"}  # as a simulation without noise is, at rest
    assert abs(np.diff(result.times_s) - 0.01).max() < 2e-4
    # Left alone the clocks would be 0.2 s apart; these bounds are 1 ms at 1.5 Hz.
    assert abs(result.data[late, :3] - truth.gyro_rad_s(LATITUDE)).max() < 0.01 * abs(truth.euler_rate_rad_s).max()
    assert abs(result.data[late, 3:] - truth.accelerometer_m_s2()).max() < 0.01 * 2.0


def test_a_steady_drift_leaves_no_lasting_error_in_the_dates():
    result = run(clock_readings(np.arange(400 * 200) / 200 * (1 + 50e-6)), uncorrected=True)
    # A loop that learnt no rate would stay 0.75 ms behind.
    assert max(abs(block.data[0, 0] - (block.start_ns - START_NS) / S) for block in result.blocks[-50:]) < 1e-5


def test_a_blocks_timing_names_the_record_that_completed_it_and_the_shortest_delay():
    delays_ns = {channel: ms * MS for channel, ms in zip(CHANNELS, [50, 20, 90, 30, 70, 40], strict=True)}
    records = sorted(RECORDS[:150], key=lambda record: record.end_ns + delays_ns[record.channel])
    arrivals_ns = [record.end_ns - S // 200 + delays_ns[record.channel] for record in records]
    block = Harness().feed(records, arrivals_ns).blocks[-1]
    last_ns, timing = block.time_ns(len(block.data) - 1), block.timing
    assert (timing.record_end_ns, timing.arrival_ns, timing.transport_ns) == (last_ns, last_ns + 90 * MS, 20 * MS)


def test_a_change_of_rate_is_a_flagged_restart_at_the_new_rate():
    slower = cut(measure(seconds=30, rate_hz=100, offset_s=60), rate_hz=100, start_ns=START_NS + 60 * S)
    result = run(cut(BODY[:12_000]) + slower)
    np.testing.assert_allclose(result.times_s, np.r_[np.arange(12_000) / 200, 60 + np.arange(3000) / 100])
    (restart,) = [block for block in result.blocks if block.flags]
    assert (restart.flags, restart.rate_hz, restart.start_ns) == (("restart",), 100, START_NS + 60 * S)


def test_a_record_shorter_than_the_baseline_is_emitted_and_flagged():
    result = run(cut(BODY[:700]))
    assert len(result.flagged_s("short_baseline")) == 700


def test_a_long_outage_is_not_taken_for_misdated_records():
    stray = RECORDS[0]._replace(start_ns=START_NS + 300 * S)
    result = run([*RECORDS[:60], stray, *RECORDS[60:], *cut(BODY, start_ns=START_NS + 7200 * S)])
    assert result.flagged_s("restart")[0] == 7200
    assert len(result.data) == 2 * len(BODY)


@pytest.mark.parametrize(("later_ms", "dropped"), [(1.7, 0), (4.9, 0), (5, 1), (51.7, 10)])
def test_only_whole_samples_before_the_other_sensor_begins_count_as_dropped(later_ms, dropped):
    result = run(shifted(RECORDS[:180], 0, 90, round(later_ms * MS), CHANNELS[3:]))
    assert result.channels[GYRO_E].dropped_samples == dropped


def test_gaps_and_drops_that_repeat_are_logged_ever_more_rarely(caplog):
    holed = [record for number, record in enumerate(RECORDS) if number < 150 or number % 24]
    channel = run(holed + [record for record in holed if record.channel == GYRO_E][:64]).channels[GYRO_E]
    assert channel.gaps > 32 and channel.dropped_records.total() == 64
    assert 2 <= caplog.text.count(GYRO_E) <= 6 + 7  # once at each power of two
