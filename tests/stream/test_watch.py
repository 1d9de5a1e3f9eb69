"""Each sensor is tested for as long as it runs: by Earth's spin, gravity, its noise and its records' times."""

import json
import re

import numpy as np
import pytest

from rt6c.service import checkpoint
from tests.support.command import rt6c_command
from tests.support.station import CHANNELS, START_NS, Harness, Record, cut, measure, run, table, write_config

RATE_HZ = 20
GRAVITY = np.array([0, 0, 0, 0, 0, 9.81])


def station(seconds=400):
    """With an earthquake from 15 to 45 s."""
    return measure(seconds=seconds, rate_hz=RATE_HZ) + GRAVITY


def warnings_by_minute(body):
    harness, records = Harness(), cut(body, rate_hz=RATE_HZ, size=10 * RATE_HZ)
    return [harness.feed(records[first : first + 36]).processor.warnings for first in range(0, len(records), 36)]


def noisier(columns, times):
    def spoil(rows):
        rows[:, columns] += (
            np.random.default_rng(1).normal(size=rows[:, columns].shape) * times * rows[:, columns].std(axis=0)
        )

    return spoil


def scaled(columns, factor):
    def spoil(rows):
        rows[:, columns] *= factor

    return spoil


FAULTS = {
    r"reads (2|2\.00\d|1\.99\d) times Earth's spin": (scaled(slice(3), 2), "XX.BS1..HJN"),
    "north at azimuth 180.0°": (scaled(slice(2), -1), "XX.BS1..HJE"),
    "reads 0.5 g": (scaled(slice(3, 6), 0.5), "XX.BS1..HNZ"),
    "not upward": (scaled(slice(5, 6), -1), "XX.BS1..HNZ"),
    "times noisier than its sensor's other": (noisier(slice(4, 5), 100), "XX.BS1..HNN"),
    "times quieter than its sensor's other": (scaled(slice(3, 4), 0.01), "XX.BS1..HNE"),
    "times noisier than it was": (noisier(slice(3), 30), "XX.BS1..HJZ"),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_that_comes_and_goes_is_named_once_and_while_it_lasts(caplog, words):
    (spoil, channel), body = FAULTS[words], station(480)
    spoil(body[120 * RATE_HZ : 300 * RATE_HZ])
    found = warnings_by_minute(body)
    (warning,) = found[4]
    assert re.search(words, warning) and channel in warning
    assert found[0] == found[1] == found[-1] == [] and caplog.messages == [f"XX.BS1: {warning}"]


def test_an_earthquake_a_steady_turn_and_shaking_along_one_axis_are_no_fault():
    body = station()
    body[2000:2300, 0] += 1e-4
    body[4000:5000, 3] += np.sin(np.arange(1000))
    assert warnings_by_minute(body) == [[]] * 7


def test_a_wrong_gain_is_named_again_after_a_restart_from_a_checkpoint(tmp_path):
    body = station(90) * [2, 2, 2, 1, 1, 1]
    records = cut(body, rate_hz=RATE_HZ)
    before, after = Harness().feed(records[:84]), Harness()
    checkpoint.save(tmp_path / "state", checkpoint.take(before.pipeline, {}), before.pipeline)
    checkpoint.apply(checkpoint.load(tmp_path / "state"), after.pipeline)
    (warning,) = after.feed(records[84:102]).processor.warnings
    assert "times Earth's spin" in warning and "restart" not in after.flags


def both_commands(folder, records):
    """The warnings of `check`, and those of `correct`."""
    (folder / "in.mseed").write_bytes(b"".join(record.packed() for record in records))
    arguments = write_config(folder / "c.toml", table()), folder / "in.mseed"
    checked = json.loads(rt6c_command("check", *arguments, "--json").stdout)["stations"][0]["warnings"]
    lines = rt6c_command("correct", *arguments, "-o", folder / "out.mseed").stderr.splitlines()
    return checked, [line for line in lines if " is flagged " not in line]


@pytest.mark.parametrize(
    ("factor", "words"),
    [(1 / 9.81, "g were taken for m/s²"), (0.01, "m/s² were taken for gal"), (9.81, "m/s² were taken for g")],
)
def test_gravity_in_the_wrong_unit_is_named_with_the_slip(tmp_path, factor, words):
    checked, corrected = both_commands(tmp_path, cut(station(60) * np.repeat([1, factor], 3), rate_hz=RATE_HZ))
    assert corrected == [f"warning: XX.BS1: {warning}" for warning in checked] and words in checked[0]


def test_the_offset_of_a_nulled_accelerometer_is_not_taken_for_gravity():
    for offset in ([0.02, -0.3, 0.95], [0, 0, 0.4]):
        assert run(cut(station(60) - GRAVITY + [0, 0, 0, *offset], rate_hz=RATE_HZ)).processor.warnings == []


def test_check_names_a_noisy_channel_too(tmp_path):
    noisier(slice(1, 2), 100)(body := station(200)[60 * RATE_HZ :])
    for warnings in both_commands(tmp_path, cut(body, rate_hz=RATE_HZ)):
        assert len(warnings) == 1 and "XX.BS1..HJN is" in warnings[0] and "noisier" in warnings[0]


def stamped(body, times_s, size=100):
    """Records that state 100 Hz, and begin at these times."""
    return [
        Record(channel, START_NS + round(times_s[first] * 1e9), 100, body[first : first + size, k].copy())
        for first in range(0, len(body), size)
        for k, channel in enumerate(CHANNELS)
    ]


@pytest.mark.parametrize(("true_hz", "size"), [(100.6, 100), (99.2, 400), (100.2, 20)])
def test_a_true_rate_that_differs_from_the_stated_one_is_named(tmp_path, true_hz, size):
    body = measure(seconds=60, rate_hz=100)
    checked, corrected = both_commands(tmp_path, stamped(body, np.arange(len(body)) / true_hz, size))
    assert len(checked) == 1 and f"at {true_hz} Hz and not at the stated 100 Hz" in checked[0]
    assert [line for line in corrected if "stated" in line] == [f"warning: XX.BS1: {checked[0]}"]
    assert sum("other samples came" in line for line in corrected) <= 6 * 7


def test_jitter_lost_records_and_a_step_of_the_clock_are_no_wrong_rate():
    body = measure(seconds=120, rate_hz=100)
    times_s = np.arange(len(body)) / 100 + np.random.default_rng(0).uniform(-0.002, 0.002, len(body))
    times_s[6000:] += 0.04
    records = [record for number, record in enumerate(stamped(body, times_s)) if number // 6 % 17 != 16]
    assert run(records).processor.warnings == []
