import re
import subprocess
import sys
import tomllib
from datetime import datetime
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import obspy
import pytest
from scipy.spatial.transform import Rotation

import rt6c
import rt6c.analysis
from rt6c.simulate.motion import Earthquake
from tests.analysis.plane_waves import plane_waves
from tests.analysis.stations import pinon_config, run, run_json, simulated_files
from tests.analysis.test_axes import UVW

PNG = b"\x89PNG"


def traces(prefix, codes, columns, rate_hz=40.0, start_s=0.0):
    network, station, location, channel = prefix.split(".")
    header = {"network": network, "station": station, "location": location, "sampling_rate": rate_hz}
    header["starttime"] = obspy.UTCDateTime(2025, 1, 1) + start_s
    pairs = zip(codes, columns.T, strict=True)
    return obspy.Stream([obspy.Trace(data.copy(), {**header, "channel": channel + code}) for code, data in pairs])


def six_files(folder, motion):
    stream = traces("PY.BSPF..HJ", "ENZ", motion[:, :3]) + traces("PY.BSPF..HN", "ENZ", motion[:, 3:])
    stream.write(folder / "six.mseed")
    return pinon_config(folder, "PY.BSPF..HN"), folder / "six.mseed"


def test_the_exports_resolve_and_cost_nothing_until_used():
    assert all(callable(getattr(rt6c.analysis, name)) for name in rt6c.analysis.__all__)
    modules = "rt6c.analysis, " + ", ".join(
        f"rt6c.cli.commands.{name}" for name in ("report", "orient", "analyze", "array")
    )
    code = f"import sys, {modules}; print(*{{'scipy', 'numba', 'obspy', 'matplotlib'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_analyze_points_at_the_mw_6_2(real_data, tmp_path):
    arguments = pinon_config(tmp_path, "II.PFO.10.BH"), real_data / "pinon-flat/eventM62_6c.mseed"
    result = run_json("analyze", *arguments, "--band", 0.5, 1, "--figure", tmp_path / "waves.png")
    for measured in (result, *result["events"]):
        assert measured["backazimuth_deg"] == pytest.approx(
            dict.fromkeys(("love", "rayleigh", "covariance"), 179), abs=12
        )
        assert 3000 <= measured["phase_velocity_m_s"]["rayleigh"] <= 4500
    assert (tmp_path / "waves.png").read_bytes().startswith(PNG)


def test_analyze_triggers_on_the_ml_3_6(real_data, tmp_path):
    arguments = pinon_config(tmp_path, "PY.PFOIX..HH"), real_data / "pinon-flat/selection_6_6c.mseed"
    (event,) = run_json("analyze", *arguments)["events"]
    # The P wave reaches the seismometer 59 s into the record; the paper has this event on all six channels.
    assert event["start_ns"] / 1e9 == pytest.approx(datetime.fromisoformat("2024-02-16T07:38:59Z").timestamp(), abs=0.5)
    assert (event["coincidence"], event["magnitude"]) == (6, None)
    text = run("analyze", *arguments, "--distance-km", 116)
    assert "ML at 116 km" in text and "one site" in text and "unreliable" in text


def test_analyze_needs_no_trigger(tmp_path):
    arguments = six_files(tmp_path, plane_waves(305, at_s=0, noise=0.001))
    result = run_json("analyze", *arguments, "--band", 0.5, 1)
    assert result["events"] == []
    assert list(result["backazimuth_deg"].values()) == pytest.approx([305] * 3, abs=2)


def test_a_dead_station_gives_nulls_and_figures_all_the_same(tmp_path):
    arguments = six_files(tmp_path, np.zeros((1200, 6)))
    result = run_json("analyze", *arguments, "--distance-km", 10, "--figure", tmp_path / "dead.svg")
    assert set(result["backazimuth_deg"].values()) == {None} and result["magnitude"]["vertical"] is None
    report = run_json("report", *arguments, "-o", tmp_path / "dead.html")
    assert report["error_percent"]["angle"]["spin"]["low"] == [None] * 3


def test_report_writes_one_page_that_needs_nothing_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Correct the acceleration" in run("report", *simulated_files(tmp_path, Earthquake()))
    links, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: links.extend(v for k, v in attributes if k in ("src", "href"))
    parser.feed(page := Path("report.html").read_text())
    assert sum(link.startswith("data:image/png") for link in links) == 6
    assert all(link.startswith("data:") for link in links)
    assert "<td>0.001 rad</td><td>53°</td>" in page


def test_report_on_real_records(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = pinon_config(tmp_path, "PY.PFOIX..HH"), real_data / "pinon-flat/selection_6_6c.mseed"
    result = run_json("report", *arguments, "--end", "2024-02-16T07:39:50")
    # The gyro samples 2.2 ms after the seismometer, which so has nothing beside its last sample.
    assert result["n"] == 110 * 200 - 1
    assert result["gyro_noise_rad_s_rthz"] == pytest.approx(2.2e-8, rel=0.3)
    assert result["verdict"]["low"]["gyro_noise_harms"] and not result["static_tilt"]["resolved"]
    assert not Path("report.html").exists()


def test_orient_prints_lines_that_put_the_sensor_right(tmp_path):
    def ground(rate_hz, start_s):
        time_s = start_s + np.arange(60 * rate_hz) / rate_hz
        return Earthquake(peak_angle_rad=0, tilt_rad=(0, 0, 0)).at(time_s).acceleration_m_s2

    mounted = Rotation.from_euler("zx", [-70, 8], degrees=True).apply(ground(100, 1.003), inverse=True)
    sensor = traces("PY.BSPF..HN", "213", mounted, 100, 1.003)
    sensor.cutout(sensor[0].stats.starttime + 3, sensor[0].stats.starttime + 4)
    reference = traces("XX.REF..BN", "NEZ", ground(40, 0)[:, [1, 0, 2]])
    (sensor + reference).write(path := tmp_path / "pair.mseed")
    text = run("orient", path, "--sensor", "PY.BSPF..HN?", "--reference", "XX.REF.*", "--figure", tmp_path / "o.png")
    assert "left-handed" in text
    assert (tmp_path / "o.png").read_bytes().startswith(PNG)

    table = tomllib.loads(text[text.index("#") :]) | {"units": "m/s^2", "sensitivity": 1}
    stream = traces("PY.BSPF..HN", "213", mounted, 100)
    np.testing.assert_allclose(corrected_acceleration(stream, table), ground(100, 1.003), atol=2e-3)


def corrected_acceleration(stream, table):
    stream += traces("PY.BSPF..HJ", "ENZ", np.zeros((len(stream[0]), 3)), 100)
    gyro = {"channels": [f"PY.BSPF..HJ{code}" for code in "ENZ"], "units": "rad/s", "sensitivity": 1}
    station = {"id": "PY.BSPF", "rotation": gyro, "translation": table, "correction": {"drift": "off"}}
    corrected = rt6c.correct(stream, {"station": [station]})
    return np.column_stack([corrected.select(channel=f"HN{code}")[0].data for code in "ENZ"])


@pytest.mark.parametrize(("sensor", "title"), [("sts2", "STS-2"), ("trillium", "Trillium")])
def test_the_documented_lines_read_uvw_channels(sensor, title):
    manual = (Path(__file__).parents[2] / "docs/orient.md").read_text()
    table = tomllib.loads(re.search(rf"# {title}\n.*\n.*\n", manual)[0])
    table |= {"channels": [f"PY.BSPF..HN{code}" for code in "UVW"], "units": "m/s^2", "sensitivity": 1}
    ground = Earthquake().at(np.arange(6000) / 100).acceleration_m_s2
    stream = traces("PY.BSPF..HN", "UVW", ground @ UVW[sensor].T, 100)
    np.testing.assert_allclose(corrected_acceleration(stream, table), ground, atol=1e-5)


def test_orient_finds_the_gyro_aligned_with_the_array(real_data):
    path = real_data / "pinon-flat/eventM62_6c.mseed"
    found = run_json("orient", path, "--sensor", "PY.BSPF.*", "--reference", "II.RPFO.mi.*", "--band", 0.5, 1)
    assert found["angle_deg"] < 5 and not found["left_handed"]
    assert found["gain"] == pytest.approx(1, abs=0.1)


ORIENT = ("orient", "{data}", "--sensor")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("analyze", "{config}", "{data}", "--band", "2", "1"), "not a band"),
        (("analyze", "{config}", "{data}", "--band", "30", "40"), "below 18 Hz"),
        (("analyze", "{config}", "{data}", "--distance-km", "-3"), "hypocentral distance"),
        (("analyze", "{config}", "{data}", "--figure", "waves.txt"), ".png"),
        (("analyze", "{config}", "{data}", "--station", "XX.NO"), "XX.NO"),
        (("report", "{config}", "{data}", "-o", "{data}"), "also an input"),
        (("report", "{config}", "{data}", "--json", "--end", "2025-01-01T00:00:15"), "twice its baseline"),
        ((*ORIENT, "XX.*", "--reference", "*HN?"), "matches no channel"),
        ((*ORIENT, "*", "--reference", "*HN?"), "two or three"),
        ((*ORIENT, "*HJ[EN]", "--reference", "*HN?"), "as many"),
        ((*ORIENT, "*HJ[EZ]", "--reference", "*HN[EZ]"), "horizontal"),
        ((*ORIENT, "*HJ?", "--reference", "*HN?", "--reference-azimuth", "0,0,0"), "not independent"),
        ((*ORIENT, "*HJ?", "--reference", "*HN?", "--reference-dip", "up"), "list of degrees"),
        ((*ORIENT, "*HJ?", "--reference", "*HN?", "--max-lag", "-1"), "0 or more"),
        ((*ORIENT, "*HJ?", "--reference", "*HN?", "--start", "2030-01-01"), "nothing between"),
    ],
)
def test_a_mistake_gets_one_message(tmp_path, arguments, message):
    config, data = six_files(tmp_path, plane_waves(10, noise=0.01))
    assert message in run(*(word.format(config=config, data=data) for word in arguments), status=2)
