"""`rt6c calibrate` on sensors whose flaws are known, and on real records."""

import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

import rt6c
from rt6c.simulate.motion import Earthquake
from rt6c.station.load import load_config
from tests.analysis.mounted import Mounted, tilting
from tests.analysis.stations import pinon_config, run, run_json, tilt_table_files

KEYS = ("arm_e", "arm_n", "arm_z", "lag", "gain_e", "gain_n", "gain_z", "turn_e", "turn_n", "turn_z")


class AboutEast:
    """As on a tilt table."""

    def __init__(self, seed):
        self._motion = tilting(seed)

    def at(self, time_s):
        truth, east = self._motion.at(time_s), [1, 0, 0]
        return replace(truth, angle_rad=truth.angle_rad * east, euler_rate_rad_s=truth.euler_rate_rad_s * east)


def column(found, key):
    return np.array([parameter[key] for parameter in found["parameters"]], float)


def band_passed(samples, band_hz, rate_hz):
    return signal.sosfiltfilt(signal.butter(4, band_hz, "band", fs=rate_hz, output="sos"), samples)


@pytest.mark.parametrize(
    ("motion", "others", "least_fitted"),
    [
        pytest.param(tilting, {}, 10, id="three axes"),
        pytest.param(AboutEast, {}, 5, id="one axis"),
        pytest.param(lambda seed: tilting(seed, 1e-2), {"noise": (5e-5, 2e-4)}, 6, id="MEMS"),
        pytest.param(lambda seed: tilting(seed, 1e-5), {"zero_shift_m_s2": (0, 0, 0)}, 3, id="weak"),
        pytest.param(lambda seed: tilting(seed, peak_acceleration_m_s2=1e-3), {}, 5, id="some translation"),
        pytest.param(tilting, {"gain": (1.04, 1.03, 1.05)}, 10, id="all gains off"),
    ],
)
def test_the_truth_lies_within_the_uncertainties(tmp_path, motion, others, least_fitted):
    sigmas_off = []
    for seed in range(5):
        sensors = Mounted.flawed(seed, **others)
        found = run_json("calibrate", *sensors.files(tmp_path, motion(seed)))
        alone = np.isnan(column(found, "sigma"))
        assert [parameter["left_alone"] is not None for parameter in found["parameters"]] == alone.tolist()
        np.testing.assert_array_equal(column(found, "after")[alone], column(found, "before")[alone])
        sigmas_off += list((abs(column(found, "after") - sensors.truth()) / column(found, "sigma"))[~alone])
    assert len(sigmas_off) >= 5 * least_fitted
    assert np.mean(np.array(sigmas_off) < 2) >= 0.9 and max(sigmas_off) < 4
    assert np.mean(sigmas_off) > 0.2  # nor are the uncertainties padded


def test_the_new_configuration_corrects_other_motion_and_needs_no_second_calibration(tmp_path):
    sensors, new = Mounted.flawed(1, lag_s=-0.03, turn_deg=(1, -2, 8), zero_shift_m_s2=(0, 0, 0)), tmp_path / "new.toml"
    text = run("calibrate", *sensors.files(tmp_path, tilting(1)), "-o", new)
    assert re.search(r"lag +-(29.9|30.0)\d+ ± 0.0\d+ ms", text) and "HJZ  left alone: " in text

    old, record = sensors.files(tmp_path, tilting(2))
    before, after = (
        np.std(
            [band_passed(t.data, (0.2, 2), 50) for t in rt6c.correct(obspy.read(record), path).select(channel="?N?")]
        )
        for path in (old, new)
    )
    assert after < 0.01 * before
    assert not run_json("calibrate", new, record)["changed"]


def test_one_axis_leaves_alone_what_it_cannot_show(tmp_path):
    found = run_json("calibrate", *Mounted.flawed(0).files(tmp_path, AboutEast(0)))
    alone = {key for key, parameter in zip(KEYS, found["parameters"], strict=False) if parameter["left_alone"]}
    assert alone == {"arm_e", "gain_n", "gain_z", "turn_e", "turn_n"}


def test_sound_sensors_keep_their_configuration(tmp_path):
    found = run_json("calibrate", *Mounted().files(tmp_path, tilting()))
    assert not found["changed"] and not found["declined"]


@pytest.mark.parametrize(
    ("sensors", "motion", "reason"),
    [
        pytest.param(Mounted.flawed(0), tilting(0, 0), "lost in noise", id="rest"),
        pytest.param(Mounted.flawed(0), tilting(0, 0, peak_acceleration_m_s2=1), "moves sideways", id="translation"),
        pytest.param(Mounted.flawed(0), Earthquake(onset_s=12), "moves sideways", id="earthquake"),
        pytest.param(Mounted(arm_m=(0, 0, 1.6)), tilting(), "as a building does", id="rocking"),
        pytest.param(Mounted(gain=(-1, -1, 1)), tilting(), "rt6c check", id="reversed"),
    ],
)
def test_a_record_that_is_not_tilt_changes_nothing(tmp_path, sensors, motion, reason):
    config, record = sensors.files(tmp_path, motion)
    text = " ".join(run("calibrate", config, record, "-o", tmp_path / "new.toml").split())
    assert "Everything is left alone" in text and reason in text
    assert (tmp_path / "new.toml").read_text() == config.read_text()


def test_the_new_file_keeps_comments_other_stations_and_the_places_of_files(tmp_path):
    config, record = Mounted(arm_m=(0, 0, 0.2)).files(tmp_path, tilting())
    station = config.read_text()
    other = station.replace('id = "XX.SIM"', 'id = "XX.TWO"')
    arms = "lever_arm_m = [[0, 0, 0.01], [0, 0, 0], [0, 0, -0.01]]\n"
    config.write_text(f'# Pier 3, Süd\n[checkpoint]\npath = "state/now"\n{other}{station}{arms}', encoding="utf-16")
    (new := tmp_path / "else where" / "new.toml").parent.mkdir()
    run("calibrate", config, record, "--station", "XX.SIM", "-o", new)

    assert new.read_text().startswith("# Pier 3, Süd\n") and other in new.read_text()
    assert load_config(new).checkpoint.path.resolve() == tmp_path / "state" / "now"
    heights_m = np.array(tomllib.loads(new.read_text())["station"][1]["translation"]["lever_arm_m"])[:, 2]
    np.testing.assert_allclose(np.diff(heights_m), -0.01)
    assert heights_m[1] == pytest.approx(0.2, abs=0.02)


def test_a_gap_is_left_out_and_named(tmp_path):
    config, record = Mounted(arm_m=(0, 0, 0.2)).files(tmp_path, tilting())
    stream = obspy.read(record)
    stream.cutout(stream[0].stats.starttime + 45, stream[0].stats.starttime + 47).write(record)
    found = run_json("calibrate", config, record)
    assert found["n"] <= 45 * 50 + 1 and "gap" in found["notes"][0]
    assert column(found, "after")[2] == pytest.approx(0.2, abs=0.002)


def test_mistakes_are_named(tmp_path):
    config, record = Mounted().files(tmp_path, tilting(), length_s=5)
    assert "give a longer one" in run("calibrate", config, record, status=2)
    assert "also an input" in run("calibrate", config, record, "-o", config, status=2)


def test_calibrated_on_80_s_the_tilt_table_has_little_left(real_data, tmp_path, record_property):
    config, *files = tilt_table_files(tmp_path, real_data)
    stream, new = obspy.read(real_data / "tilt-table" / "XX.*"), tmp_path / "new.toml"
    end = str(stream[0].stats.starttime + 80)
    found = run_json("calibrate", config, *files, "--end", end, "-o", new)
    assert abs(column(found, "after")[2] - 0.1045) < column(found, "sigma")[2] < 0.02

    inventory = obspy.read_inventory(real_data / "tilt-table" / "station.xml")
    (north,) = stream.select(channel="HHN").copy().remove_response(inventory, "ACC", None, (0.005, 0.01, 60, 80))
    (corrected,) = rt6c.correct(stream, new).select(channel="HNN")
    before, after = (band_passed(trace.data, (0.03, 0.5), 200) for trace in (north, corrected))
    left = [after[first:].std() / before[first:].std() for first in (0, 80 * 200)]
    record_property("figures", json.dumps(left))
    assert max(left) <= 0.004


@pytest.mark.parametrize(("name", "sensor"), [("selection_6", "PY.PFOIX..HH"), ("eventM62", "II.PFO.10.BH")])
def test_a_real_earthquake_changes_nothing(real_data, tmp_path, name, sensor):
    found = run_json("calibrate", pinon_config(tmp_path, sensor), real_data / "pinon-flat" / f"{name}_6c.mseed")
    assert found["declined"] and not found["changed"]


@pytest.mark.parametrize("configured_deg", [(0, 0, 90), (0, 0, -135), (0, 0, 180), (180, 0, 0)])
def test_a_small_turn_is_composed_with_a_large_one_that_is_configured(tmp_path, configured_deg):
    true = Rotation.from_rotvec([0.8, -0.5, 1.0], degrees=True) * Rotation.from_rotvec(configured_deg, degrees=True)
    config, data = Mounted(turn_deg=true.as_rotvec(degrees=True)).files(tmp_path, tilting())
    key = f"turn_deg = {list(configured_deg)}"
    config.write_text(config.read_text().replace("[station.rotation]", f"[station.rotation]\n{key}"))
    found = run_json("calibrate", config, data, "-o", tmp_path / "new.toml")
    written = Rotation.from_rotvec(load_config(tmp_path / "new.toml").station[0].rotation.turn_deg, degrees=True)
    assert found["declined"] is None and np.degrees((written * true.inv()).magnitude()) < 0.05
    np.testing.assert_allclose(column(found, "estimate")[7:10], column(found, "after")[7:10], atol=0.01)
