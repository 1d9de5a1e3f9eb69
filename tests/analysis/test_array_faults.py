"""One station of an array is faulty, or its metadata are."""

import copy
import csv

import numpy as np
import obspy
import pytest

from tests.analysis.arrays import RATE_HZ, array_files, ground, in_time
from tests.analysis.plane_waves import START_NS
from tests.analysis.stations import run, run_json
from tests.support.station import to_columns

PLACES_M = [(0, 0), (42, 6), (-8, 47), (-45, -4), (5, -44), (30, 33), (-24, -38)]
BAND = "--band", 0.5, 2


def survey(folder, places_m=PLACES_M, **changes):
    """The JSON, and the error of the rotation as a share of it."""
    result = run_json(
        "array",
        *array_files(folder, places_m, hz=1.0, **changes),
        *BAND,
        "--max-slowness",
        0.5,
        "-o",
        folder / "adr.mseed",
    )
    written = obspy.read(folder / "adr.mseed")
    first = round((written[0].stats.starttime.ns - START_NS) * RATE_HZ / 1e9)
    truth = in_time(ground(125, 1.0)[1])[first:][: len(written[0])]
    return result, np.linalg.norm(to_columns(written) - truth) / np.linalg.norm(truth)


def times(factor, channel="BH?", station="A3"):
    def change(stream):
        for trace in stream.select(station=station, channel=channel):
            trace.data = np.rint(trace.data * factor).astype(np.int32)

    return {"change": change}


def turned(degrees):
    def edit(stations):
        for channel in stations[3][:2]:
            channel.azimuth = (channel.azimuth - degrees) % 360

    return {"edit": edit}


def dead(stream):
    (trace,) = stream.select(station="A3", channel="BHZ")
    trace.data = np.random.default_rng(0).integers(-2, 3, len(trace), np.int32)


def swapped(stream):
    one, other = stream.select(station="A3", channel="BH[12]")
    one.data, other.data = other.data, one.data


def late(stream):
    for trace in stream.select(station="A3"):
        trace.stats.starttime += 0.1


def second_epoch(stations, factor=0.4):
    for channel in list(stations[3]):
        stations[3].channels.append(later := copy.deepcopy(channel))
        later.start_date = obspy.UTCDateTime(2022, 1, 1)
        later.response.instrument_sensitivity.value *= factor
        later.response.response_stages[0].stage_gain *= factor


def far_away(stations):
    for each in (stations[3], *stations[3]):
        each.longitude = 15


FAULTS = {
    "turned by 180°": turned(180),
    "turned by 25° clockwise": turned(25),
    "turned by -90° clockwise": turned(-90),
    "motion is 2 times": times(2),
    "horizontal motion is 0.79": times(0.8, "BH[12]"),
    "vertical points the other way": times(-1, "BHZ"),
    "and that it works": {"change": dead},
    "swapped, or one of them is reversed": {"change": swapped},
    "check its channels, clock and position": {"change": late},
    "overlapping epochs that disagree": {"edit": second_epoch},
    "1668 km from the others": {"edit": far_away},
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_station_is_named_with_its_cause_and_left_out(tmp_path, words):
    result, error = survey(tmp_path, **FAULTS[words])
    assert list(result["missing"]) == ["XX.A3"] and words in result["missing"]["XX.A3"]
    assert error < 0.05 and len(result["warnings"]) == 1


def test_two_faulty_stations_do_not_hide_each_other(tmp_path):
    result, error = survey(tmp_path, **turned(180), **times(-1, "BH[12]", "A1"))
    assert sorted(result["missing"]) == ["XX.A1", "XX.A3"] and error < 0.05


@pytest.mark.parametrize(
    ("places_m", "fault"), [(PLACES_M, times(1.07, station="A0")), (PLACES_M[:3], times(-1, station="A0"))]
)
def test_a_station_that_is_little_off_or_cannot_be_spared_is_only_named(tmp_path, places_m, fault):
    result, _ = survey(tmp_path, places_m, **fault)
    assert not result["missing"] and {warning[:18] for warning in result["warnings"] if "XX." in warning} == {
        "XX.A0 is used, but"
    }


def test_equal_epochs_and_a_borehole_change_nothing(tmp_path):
    def deep(stations):
        second_epoch(stations, 1.0)
        stations[1].elevation = 30
        for channel in stations[1]:
            channel.depth = 30

    result, error = survey(tmp_path, edit=deep)
    assert result["warnings"] == [] and error < 0.01


def test_channels_at_zero_zero_take_their_stations_position(tmp_path):
    def move(stations):
        for number, station in enumerate(stations):
            station.longitude = float(station.longitude) + 15
            for channel in station:
                channel.latitude, channel.longitude = (0, 0) if number > 2 else (station.latitude, station.longitude)

    result, error = survey(tmp_path, edit=move)
    assert (
        error < 0.01 and len(result["stations"]) == 7 and "XX.A3: its channels stand at 0, 0" in result["warnings"][0]
    )


def test_location_codes_tell_the_elements_of_one_station_apart(tmp_path):
    def rename(stream):
        for trace in stream:
            trace.stats.station, trace.stats.location = "A0", trace.stats.station.replace("A", "0")

    def gather(stations):
        for number, station in enumerate(stations):
            for channel in station:
                channel.location_code = f"0{number}"
        stations[0].channels = [channel for station in stations for channel in station]
        del stations[1:]

    result, error = survey(tmp_path, change=rename, edit=gather)
    assert result["stations"] == [f"XX.A0.0{number}" for number in range(7)] and not result["warnings"] and error < 0.01


def test_the_rotation_is_written_in_the_format_of_the_suffix(tmp_path):
    arguments = *array_files(tmp_path), *BAND, "-o"
    for suffix in ("mseed", "sac", "csv", "csv"):
        run("array", *arguments, tmp_path / f"adr.{suffix}")
    expected = obspy.read(tmp_path / "adr.mseed")[2].data
    np.testing.assert_array_equal(obspy.read(tmp_path / "adr.XX.ADR..BJZ.sac")[0].data, expected.astype(np.float32))
    rows = csv.DictReader((tmp_path / "adr.csv").read_text().splitlines())
    assert [float(row["rate_z_rad_s"]) for row in rows] == expected.tolist()


@pytest.mark.filterwarnings("ignore:The StationXML file has version")
def test_at_strokkur_only_a_station_that_was_reversed_is_named(real_data, tmp_path):
    stream = obspy.read(real_data / "arrays/strokkur.mseed")
    for expected in ([], ["VI.S3 is used, but its horizontals are turned"]):
        stream.write(tmp_path / "in.mseed")
        result = run_json(
            "array", tmp_path / "in.mseed", "--inventory", real_data / "arrays/strokkur.xml", "--band", 2, 15
        )
        assert [warning[:45] for warning in result["warnings"] if "VI.S" in warning] == expected
        for trace in stream.select(station="S3", channel="HH[EN]"):
            trace.data *= -1
