import io

import numpy as np
import obspy
import pytest
from pymseed import MS3Record
from scipy.signal import welch

from rt6c.simulate.motion import Earthquake
from rt6c.simulate.records import pack_records
from rt6c.simulate.sensors import Sensor, SimulatedStation

START = obspy.UTCDateTime("2025-01-01T00:00:00.0017")
SAMPLES = np.random.default_rng(0).integers(-30_000, 30_000, 3000)
STATION = SimulatedStation(
    "XX.SIM",
    Earthquake(),
    Sensor(("XX.SIM..HJE", "XX.SIM..HJN", "XX.SIM..HJZ"), noise_per_rthz=2.2e-8),
    Sensor(("XX.SIM..HN1", "XX.SIM..HN2", "XX.SIM..HN3"), 100, 0.0017, 1e6, (0, 270, 0), (0, 0, 90)),
)


def read(records):
    return obspy.read(io.BytesIO(b"".join(records)))


@pytest.mark.parametrize("encoding", ["steim1", "steim2", "int16", "int32", "float32", "float64"])
@pytest.mark.parametrize("record_bytes", [256, 4096])
def test_obspy_reads_back_what_was_packed(encoding, record_bytes):
    records = pack_records("XX.A.00.HJZ", START.ns, 200, SAMPLES, encoding=encoding, record_bytes=record_bytes)
    [trace] = read(records)
    assert {len(record) for record in records} == {record_bytes}
    assert (trace.id, trace.stats.starttime, trace.stats.sampling_rate) == ("XX.A.00.HJZ", START, 200)
    assert trace.stats.mseed.encoding == encoding.upper()
    np.testing.assert_array_equal(trace.data, SAMPLES)


def test_miniseed_3_keeps_nanoseconds():
    [record] = pack_records("XX.A..HJZ", START.ns + 7, 200, [1.5, 2.5], version=3)
    parsed = MS3Record.parse(record, unpack_data=True)
    assert (record[:3], parsed.starttime, list(parsed.datasamples)) == (b"MS\x03", START.ns + 7, [1.5, 2.5])


@pytest.mark.parametrize(("encoding", "value"), [("int16", 2**15), ("int32", 2**31), ("steim2", np.nan)])
def test_samples_that_do_not_fit_are_refused(encoding, value):
    with pytest.raises(ValueError, match="do not fit"):
        pack_records("XX.A..HJZ", START.ns, 200, [0, value], encoding=encoding)


def test_a_station_made_in_pieces_equals_one_made_whole():
    pieces = read(STATION.records(0, 21.3) + STATION.records(21.3, 30.001) + STATION.records(30.001, 60))
    for joined, whole in zip(pieces.sort(), read(STATION.records(0, 60)).sort(), strict=True):
        assert joined.stats.starttime == whole.stats.starttime
        np.testing.assert_allclose(joined.data, whole.data, rtol=0, atol=1e-13 * np.abs(whole.data).max())


def test_channels_follow_their_axes_times_and_gain():
    stream = read(STATION.records(0, 60)).select(channel="HN?").sort()
    east, north, up = STATION.motion.at(0.0017 + np.arange(6000) / 100).accelerometer_m_s2().T
    assert stream[0].stats.starttime == START
    np.testing.assert_allclose([trace.data for trace in stream], 1e6 * np.array([north, -east, -up]), atol=1e-6)


def test_noise_has_the_stated_density():
    _, power = welch(STATION.gyro_counts(60, 360), fs=200, axis=0)
    assert np.sqrt(power[2:-1].mean()) == pytest.approx(2.2e-8, rel=0.02)
