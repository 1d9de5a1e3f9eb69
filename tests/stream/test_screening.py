"""Spikes, dead channels, and what records say of themselves: each is flagged, and teaches the estimator nothing."""

from dataclasses import replace

import numpy as np
import pytest
from pymseed import MS3Record
from scipy import signal

from rt6c.simulate.motion import Coda, Earthquake, Together
from rt6c.simulate.records import pack_records
from tests.support import real
from tests.support.command import rt6c_command
from tests.support.station import CHANNELS, START_NS, cut, measure, run, table, to_stream, write_config
from tests.support.strong_motion import accelerogram

RATE_HZ = 50
STILL, QUAKE = Earthquake(1e9), Earthquake(40, 20)
NOISE = np.repeat([2.2e-8, 1e-6], 3) * np.sqrt(RATE_HZ / 2)
DISPLACEMENT = table(displacement=True)


def station_of(body, config=DISPLACEMENT, size=4000):
    return run(cut(body, rate_hz=RATE_HZ, size=size), config)


def misses(station, motion):
    """Of the last offset and tilt, in standard deviations."""
    last, truth = station.blocks[-1], motion.at(station.times_s[-1])
    tilt = abs(last.data[-1, 6:8] - truth.angle_rad[0, :2]) / last.sigma.tilt_rad
    return np.concatenate([abs(last.data[-1, 12:] - truth.displacement_m[0]) / last.sigma.disp_m, tilt])


@pytest.mark.parametrize("size_m_s2", [0.1, 1.9, -50])
@pytest.mark.parametrize("place", [0, 1, 24, 48, 49])
def test_a_lone_bad_sample_is_flagged_and_leaves_nothing(size_m_s2, place):
    body = measure(STILL, 60, RATE_HZ)
    body[30 * RATE_HZ + place, 4] += size_m_s2
    station = station_of(body, size=RATE_HZ)
    assert station.flags == {"spike"}
    assert station.flagged_s("spike") == pytest.approx([30 + place / RATE_HZ])
    assert abs(station.data[:, 12:]).max() < 1e-4


@pytest.mark.parametrize("in_coda", [False, True])
def test_no_spike_moves_the_offset_or_the_tilt_beyond_three_sigma(in_coda, long, record_property):
    motion = Together((replace(QUAKE, onset_s=12), Coda(12, 0.005, (0.1, 8)))) if in_coda else STILL
    sound, worst = measure(motion, 90, RATE_HZ), 0
    for case, (column, power) in enumerate(np.ndindex(6, 6)):
        for place in range(RATE_HZ) if long else (7 * case % RATE_HZ,):
            body = sound.copy()
            body[50 * RATE_HZ + place, column] += (-1) ** case * 10 ** (power + 1) * NOISE[column]
            worst = max(worst, misses(station_of(body), motion).max())
    record_property("figures", str([worst, misses(station_of(sound), motion).max()]))
    assert worst < 3


def test_a_spike_is_taken_out_before_it_is_resampled_and_however_records_are_cut():
    body = measure(seconds=14, rate_hz=RATE_HZ, motion=STILL)
    sound = body.copy()
    body[[600, 620], 3] += 5

    def offset_clocks(rows, size):
        late = cut(rows[:, 3:], CHANNELS[3:], RATE_HZ, START_NS + 7_000_000, size)
        return run(sorted(cut(rows[:, :3], CHANNELS[:3], RATE_HZ, size=size) + late, key=lambda r: r.start_ns))

    whole = offset_clocks(body, 700)
    np.testing.assert_allclose(whole.data, offset_clocks(sound, 700).data, atol=10 * NOISE[3])
    for size in (1, 2, 43, 601):
        np.testing.assert_array_equal(offset_clocks(body, size).data, whole.data)
        np.testing.assert_array_equal(station_of(body, size=size).data, station_of(body).data)


def test_with_drift_off_a_spike_is_flagged_and_kept():
    body = measure(STILL, 20, RATE_HZ)
    body[700, 5] += 1
    station = station_of(body, table(drift="off"))
    assert station.flagged_s("spike") == pytest.approx([14])
    assert station.data[700, 5] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "onset",
    [np.ones(50), 0.5 ** np.arange(50), signal.firwin(49, 0.8), signal.minimum_phase(signal.firwin(49, 0.8))],
    ids=["step", "jolt", "impulse", "causal impulse"],
)
def test_a_sharp_onset_passes_unchanged(onset):
    body = measure(STILL, 20, RATE_HZ)
    body[700 : 700 + len(onset), 5] += onset
    station = station_of(body, size=7)
    assert "spike" not in station.flags
    np.testing.assert_allclose(station.data[695:740, 5], body[695:740, 5], atol=1e-5)


def test_screening_holds_no_sound_sample_back():
    station, records = run([]), cut(measure(seconds=40), size=57)
    for first in range(0, len(records), 6):
        station.feed(records[first : first + 6])
        assert not station.blocks or station.blocks[-1].end_ns == records[first].end_ns


@pytest.mark.parametrize("from_s", [0, 20])
@pytest.mark.parametrize("columns", [[0], [0, 1, 2], [3], [5], [3, 4, 5]])
def test_a_dead_channel_is_flagged_and_named_and_sigma_says_so(columns, from_s):
    body = measure(QUAKE, 120, RATE_HZ)
    body[from_s * RATE_HZ :, columns] = body[from_s * RATE_HZ, columns]
    station = station_of(body)
    assert station.flagged_s("dead")[[0, -1]] == pytest.approx([from_s + 2, 120], abs=0.1)
    (warning,) = [warning for warning in station.processor.warnings if "dead" in warning]
    assert [name for name in CHANNELS if name in warning] == [CHANNELS[column] for column in columns]
    assert misses(station, QUAKE).max() < 3


@pytest.mark.parametrize("noise_counts", [0.25, 0.4, 1])
def test_a_coarse_sensor_is_neither_dead_nor_spiky(noise_counts):
    body = measure(STILL, 600, RATE_HZ)
    body[:, 3:] = np.round(body[:, 3:] / NOISE[3:] * noise_counts) * 1e-4
    assert not station_of(body, table()).flags & {"dead", "spike", "clipped"}


@pytest.mark.parametrize("columns", [[1], [0, 1, 2], [4], [3, 4, 5]])
def test_half_a_minute_of_death_leaves_no_trace(columns):
    quake = replace(QUAKE, onset_s=400)
    body = measure(quake, 480, RATE_HZ)
    sound = station_of(body)
    body[100 * RATE_HZ : 130 * RATE_HZ, columns] = body[100 * RATE_HZ, columns]
    station, later = station_of(body), slice(190 * RATE_HZ, 400 * RATE_HZ)
    assert station.flags == {"dead"}
    assert station.flagged_s("dead")[-1] < 130
    assert not [warning for warning in station.processor.warnings if "dead" in warning]
    for kind in (slice(3, 6), slice(12, 15)):
        assert (station.data[later, kind].std(axis=0) < 1.3 * sound.data[later, kind].std(axis=0)).all()
    np.testing.assert_allclose(station.data[-1, 12:], sound.data[-1, 12:], atol=1e-3)


def test_a_sensor_that_wakes_has_its_noise_learnt():
    body = measure(replace(QUAKE, onset_s=200), 280, RATE_HZ)
    body[: 40 * RATE_HZ] = body[0]
    assert misses(station_of(body), replace(QUAKE, onset_s=200)).max() < 3


@pytest.mark.parametrize("command", [["correct", "-o", "out.mseed"], ["check"]])
def test_the_commands_name_a_dead_channel(tmp_path, monkeypatch, caplog, command):
    body = measure(STILL, 30, RATE_HZ)
    body[:, 0] = 0
    monkeypatch.chdir(tmp_path)
    to_stream(body, rate_hz=RATE_HZ).write("in.mseed", "MSEED")
    result = rt6c_command(command[0], write_config(tmp_path / "c.toml", table()), "in.mseed", *command[1:])
    said = [line for line in (result.stdout + result.stderr + caplog.text).splitlines() if "dead" in line]
    assert [name for name in CHANNELS if name in said[0]] == CHANNELS[:1]


def stating(record, what, version):
    """A record's bytes, with a flag in their header."""
    (packed,) = pack_records(*record, version=version, record_bytes=512 if version == 2 else 4096)
    if what and version == 2:
        byte, bit = {
            "calibration": (36, 1),
            "AmplifierSaturation": (38, 1),
            "DigitizerClipping": (38, 2),
            "time": (38, 128),
        }[what]
        return packed[:byte] + bytes([packed[byte] | bit]) + packed[byte + 1 :]
    parsed = MS3Record.parse(packed, unpack_data=True)
    if what in ("calibration", "time"):
        parsed.flags = 1 if what == "calibration" else 2
    elif what:
        parsed.extra = f'{{"FDSN": {{"Flags": {{"Spikes": false, "{what}" : true}}}}}}'
    return b"".join(parsed.generate()) if what else packed


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("what", "flag"),
    [
        ("calibration", "calibration"),
        ("AmplifierSaturation", "clipped"),
        ("DigitizerClipping", "clipped"),
        ("time", "clock"),
    ],
)
def test_what_a_header_says_of_its_samples_is_flagged(what, flag, swapped, version):
    body = measure(STILL, 90, RATE_HZ)
    body[30 * RATE_HZ : 32 * RATE_HZ, 3] += 0.5 * (what == "calibration")
    records = cut(body, rate_hz=RATE_HZ, size=RATE_HZ)
    packed = [stating(record, what if i in (183, 189) else "", version) for i, record in enumerate(records)]
    if swapped:
        packed[183], packed[189] = packed[189], packed[183]
    station = run(packed, DISPLACEMENT)
    assert station.flagged_s(flag)[[0, -1]] == pytest.approx([30, 32 - 1 / RATE_HZ])
    assert abs(station.data[:, 12:]).max() < 1e-3


def test_a_clock_that_is_in_doubt_throughout_spoils_no_earthquake():
    records = cut(measure(QUAKE, 90, RATE_HZ), rate_hz=RATE_HZ, size=RATE_HZ)
    station = run([stating(record, "time", 2) for record in records], DISPLACEMENT)
    assert station.flags == {"clock"}
    np.testing.assert_allclose(station.data[-1, 12:], QUAKE.offset_m, atol=2e-3)


def test_no_healthy_real_record_is_called_faulty(real_data):
    records = [real.tilt_table(real_data), real.etna(real_data), real.step_table(real_data)]
    records += [real.frame(real_data, day) for day in (174, 271)] + [
        real.romy(real_data, name) for name in ("alaska", "m5.8")
    ]
    records += [real.pinon_flat(real_data, name) for name in ("selection_1", "selection_4", "selection_6", "eventM62")]
    for path in sorted((real_data / "strong-motion").glob("*.mseed")):
        record = accelerogram(real_data, path.stem)
        records.append((to_stream(record.body, rate_hz=record.rate_hz), {}))
    flags = [{word for block in real.blocks(record) for word in block.flags} for record in records]
    assert [(i, each) for i, each in enumerate(flags) if each & {"spike", "dead", "clipped"}] == []
