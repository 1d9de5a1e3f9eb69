"""`rt6c correct --start --end ARCHIVE`."""

import io
from dataclasses import replace

import numpy as np
import obspy
import pytest
from click.testing import CliRunner
from obspy import UTCDateTime

import rt6c
from rt6c.cli import main
from rt6c.simulate.replay import to_packets
from tests.outputs.blocks import MIDNIGHT_NS
from tests.support.live import assert_same_samples, station

STATION = replace(station(), start_ns=MIDNIGHT_NS - 25 * 10**9)
STATION = replace(STATION, accelerometer=replace(STATION.accelerometer, delay_s=0.0))


@pytest.fixture
def raw(tmp_path, monkeypatch):
    """Files the records as slarchive does, under the day on which each starts, and returns them."""
    monkeypatch.chdir(tmp_path)
    packets = to_packets(STATION.records(0, 50))
    for packet in packets:
        day = UTCDateTime(ns=packet.start_ns)
        folder = tmp_path / f"raw [1]/{day.year}/XX/A/{packet.channel}.D"
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / f"XX.A..{packet.channel}.D.{day.year}.{day.julday:03}").open("ab") as file:
            file.write(packet.record)
    (tmp_path / "station.toml").write_text(STATION.toml())
    return obspy.read(io.BytesIO(b"".join(packet.record for packet in packets)))


def correct(*options):
    return CliRunner().invoke(main, ["correct", "station.toml", "raw [1]", "-o", "out.mseed", *options])


@pytest.mark.parametrize(
    ("start", "end", "seconds"),
    [
        ("2024-12-31T23:59:37", "2025-01-01T00:00:20", 43),
        ("2025-01-01", "2025-01-01T00:00:20Z", 20),
        ("2024-12-31T23:59:40", "2025-01-01", 20),
        ("2025-01-01T00:59:40+01:00", "2025-01-01T01:00:10+01:00", 30),
        ("2024-01-01", "2026-01-01", 50),
    ],
    ids=["across midnight", "from a record filed the day before", "up to midnight", "another zone", "missing days"],
)
def test_a_window_equals_the_same_samples_cut_by_obspy(raw, start, end, seconds):
    result = correct("--start", start, "--end", end)

    assert result.exit_code == 0, result.output
    expected = rt6c.correct(raw.slice(UTCDateTime(start), UTCDateTime(end) - 0.005), "station.toml").sort()
    written = obspy.read("out.mseed").sort()
    assert [(t.id, t.stats.starttime, len(t)) for t in written] == [
        (t.id, t.stats.starttime, 200 * seconds) for t in expected
    ]
    assert_same_samples(*(np.column_stack([trace.data for trace in stream]) for stream in (written, expected)))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("", "--start and --end"),
        ("--start 2025-01-01", "--start and --end"),
        ("--start yesterday --end 2025-01-01", "'yesterday' is not a time"),
        ("--start 2025-01-02 --end 2025-01-01", "is not before"),
        ("--start 2025-01-01 --end 9999-01-01", "1900 and 2100"),
        ("--start 2025-03-01 --end 2025-03-02", "2025/XX/A/HJE.D/XX.A..HJE.D.2025.060"),
        ("--start 2025-01-01T12:00 --end 2025-01-01T13:00", "XX.A"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(raw, tmp_path, options, named):
    result = correct(*options.split())

    assert (result.exit_code, named in result.stderr) == (2, True), result.output
    assert not (tmp_path / "out.mseed").exists()


def test_a_channel_that_the_archive_lacks_is_named(raw, tmp_path):
    for file in tmp_path.glob("*/*/XX/A/HJN.D/*"):
        file.write_bytes(b"")

    result = correct("--start", "2024-12-31", "--end", "2025-01-02")

    assert (result.exit_code, "XX.A..HJN" in result.stderr) == (2, True), result.output
