"""ObsPy's objects in and out: an `Inventory` for `rt6c.correct`, and its `Stream` for `rt6c.analysis`."""

import msgspec
import numpy as np
import obspy
import pytest

import rt6c
from rt6c import Rt6cError, analysis
from rt6c.offline.streams import blocks_of
from tests.analysis.stations import run_json
from tests.support.command import rt6c_command
from tests.support.metadata import epoch, write_inventory
from tests.support.station import CHANNELS, START_NS, measure, table, to_columns, to_stream, write_config

CONFIG = table(displacement=True)
START = obspy.UTCDateTime(ns=START_NS)


@pytest.fixture(scope="module")
def corrected():
    return rt6c.correct(to_stream(measure(seconds=100, rate_hz=50), rate_hz=50), CONFIG)


def test_an_inventory_serves_as_the_key_as_an_argument_or_as_the_whole_configuration(tmp_path):
    epochs = [epoch(name, "RAD/S" if "HJ" in name else "M/S**2", 2.0**20) for name in CHANNELS]
    inventory = obspy.read_inventory(write_inventory(tmp_path / "station.xml", epochs))
    counts, expected = to_stream(measure() * 2.0**20), rt6c.correct(to_stream(measure()), CONFIG)
    halves = [inventory.select(channel=code) for code in ("HJ?", "HN?")]
    absent = write_config(tmp_path / "c.toml", table(displacement=True, station={"inventory": "absent.xml"}))
    assert rt6c.correct(counts, table(displacement=True, station={"inventory": inventory})) == expected
    assert rt6c.correct(counts, CONFIG | {"defaults": {"inventory": halves}}) == expected
    assert rt6c.correct(counts, absent, inventory=inventory) == expected
    assert rt6c.correct(counts, inventory) == expected
    for arguments, keys, words in (
        ((counts, CONFIG), {"inventory": halves[0]}, "HNE: the Inventory has no such channel"),
        ((counts, CONFIG), {"inventory": "station.xml"}, "inventory is a str"),
        ((counts, halves[1]), {}, "the Inventory has no three independent rotation"),
        ((counts, None), {}, "configuration is a NoneType"),
        ((inventory, CONFIG), {}, "takes an ObsPy Stream, not"),
        (("event.mseed", CONFIG), {}, "takes an ObsPy Stream, not"),
    ):
        with pytest.raises(Rt6cError, match=words):
            rt6c.correct(*arguments, **keys)


def test_a_stream_or_a_file_gives_the_events_that_the_command_finds(tmp_path):
    stream = to_stream(measure(seconds=100, rate_hz=50), rate_hz=50).cutout(START + 60, START + 61)
    stream.write(tmp_path / "in.mseed", format="MSEED")
    config = write_config(tmp_path / "c.toml", CONFIG)
    (expected,) = run_json("analyze", config, tmp_path / "in.mseed")["events"]
    assert "gap" in expected["flags"] and expected["offset_sigma_m"]
    rt6c_command("correct", config, tmp_path / "in.mseed", "-o", tmp_path / "out.mseed", "--sigma")
    for corrected in (rt6c.correct(stream, CONFIG), rt6c.read(tmp_path / "out.mseed")):
        assert msgspec.json.decode(msgspec.json.encode(list(analysis.find_events(corrected)))) == [expected]


def test_a_stream_that_was_cut_keeps_its_sigma_at_the_right_times(corrected):
    for part in (corrected.slice(START + 20, START + 30), corrected.copy().decimate(2).slice(START + 20, START + 30)):
        (block,) = blocks_of(part)
        assert block.sigma.disp_m == tuple(trace.stats.sigma[30 * 50] for trace in corrected[12:])


def test_a_stream_stands_for_the_arrays_and_their_rate(corrected, caplog):
    columns = to_columns(corrected)
    rate, acceleration = columns[:, :3], columns[:, 3:6]
    assert analysis.estimate_waves(corrected) == analysis.estimate_waves(rate, acceleration, 50, None)
    parts = corrected.select(channel="?J?"), corrected.select(channel="?N?")
    assert analysis.estimate_waves(*parts, band_hz=(1, 2)) == analysis.estimate_waves(rate, acceleration, 50, (1, 2))
    assert not caplog.text
    assert analysis.static_tilt(corrected, baseline_s=5) == analysis.static_tilt(acceleration, 50, 5)
    assert analysis.compare_schemes(corrected).verdict == analysis.compare_schemes(rate, acceleration, 50).verdict
    assert caplog.text.count("was given corrected motion") == 2

    turned = corrected.copy().slice(START + 1)
    turned[3].data, turned[4].data = turned[4].data, -turned[3].data
    expected = analysis.find_orientation(to_columns(turned)[:, 3:6], acceleration[50:], 50)
    assert analysis.find_orientation(turned, corrected) == expected


def test_an_array_s_stations_come_in_the_order_of_the_stream(corrected):
    positions_m, array = [(0, 0), (300, 0), (0, 300), (300, 300)], obspy.Stream()
    for name, (east_m, _) in zip("DBCA", positions_m, strict=True):
        for trace in corrected.copy():
            trace.stats.station, trace.stats.starttime = name, trace.stats.starttime + east_m / 3000
            array += trace
    beam = analysis.beamform(array, positions_m, band_hz=(0.5, 3))
    assert (beam.backazimuth_deg, beam.slowness_s_km) == pytest.approx((270, 1 / 3), rel=0.01)
    velocity = to_columns(corrected)[:, 9:12]
    delayed = np.stack([velocity[5:], velocity[:-5]] * 2, axis=1)
    assert np.array_equal(analysis.derive_rotation(array, positions_m), analysis.derive_rotation(delayed, positions_m))
    with pytest.raises(Rt6cError, match="several stations"):
        analysis.estimate_waves(array)


def test_a_stream_that_will_not_do_is_refused_with_the_reason(corrected):
    broken, late = corrected.copy().cutout(START + 50, START + 60), corrected.copy()
    late[3].stats.starttime += 0.01
    for call, words in (
        (lambda: analysis.estimate_waves(broken), "2 traces of XX.BS1 .JE: cut it"),
        (lambda: analysis.estimate_waves(broken.copy().merge()), "2 traces"),
        (lambda: analysis.estimate_waves(late), "not sampled at the times"),
        (lambda: analysis.estimate_waves(corrected, (1, 5)), "give the rest by name"),
        (lambda: analysis.estimate_waves(corrected.select(channel="?N?")), "no channel .J."),
        (lambda: analysis.static_tilt(corrected, 5), "the stream has 50 Hz"),
        (lambda: analysis.find_orientation(corrected), "two streams"),
        (lambda: analysis.derive_rotation(corrected[:9], [(0, 0)]), "displacement = true"),
        (lambda: list(analysis.find_events(to_stream(measure()))), "no HAE, HAN, HAZ"),
    ):
        with pytest.raises(Rt6cError, match=words):
            call()
