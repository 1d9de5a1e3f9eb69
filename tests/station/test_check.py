"""`rt6c init`, `rt6c check` and the spin warnings of `rt6c correct`."""

import json

import numpy as np
import pytest

from rt6c.simulate.records import pack_records
from rt6c.simulate.replay import ReplayServer, to_packets
from tests.support.command import assert_refused, rt6c_command
from tests.support.metadata import epoch, plain_epochs, write_inventory
from tests.support.station import CHANNELS, LATITUDE, START_NS, measure, table, to_stream, write_config


def check(config, *arguments):
    result = rt6c_command("check", config, *arguments, "--json")
    return result.exit_code, json.loads(result.stdout)["stations"][0]


@pytest.fixture
def record(tmp_path):
    def write(body):
        to_stream(body).write(tmp_path / "in.mseed", format="MSEED")
        return tmp_path / "in.mseed"

    return write


def test_init_writes_a_configuration_that_works(tmp_path, record):
    seismometer = [epoch(f"XX.BS1..HH{axis}", "M/S") for axis in "ENZ"]
    inventory = write_inventory(tmp_path / "station.xml", seismometer + plain_epochs())
    config = tmp_path / "rt6c.toml"
    assert rt6c_command("init", inventory, "-o", config).exit_code == 0
    assert '\nchannels = ["XX.BS1..HNE"' in config.read_text()
    status, found = check(config, record(measure()))
    assert (status, found["warnings"]) == (0, [])
    assert found["spin"] == pytest.approx(
        {"gain": 1, "latitude_deg": LATITUDE, "heading_deg": 0, "uncertainty": 0}, abs=0.05
    )
    assert rt6c_command("correct", config, tmp_path / "in.mseed", "-o", tmp_path / "out.mseed").exit_code == 0
    assert_refused(rt6c_command("init", inventory, "-o", config), "rt6c.toml already exists")


@pytest.mark.parametrize(("kept", "message"), [(slice(3), "no accelerometer"), (slice(1, 6), "no three independent")])
def test_init_names_a_missing_sensor(tmp_path, kept, message):
    assert_refused(rt6c_command("init", write_inventory(tmp_path / "s.xml", plain_epochs()[kept])), "s.xml", message)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda body: body * [1e9, 1e9, 1e9, 1, 1, 1], "nrad/s"),
        (lambda body: body * [2, 2, 2, 1, 1, 1], "times Earth's spin"),
        (lambda body: body[:, [1, 0, 2, 3, 4, 5]], "north at azimuth 270.0°"),
        (lambda body: body * [1, 1, -1, 1, 1, 1], "latitude -24.0°"),
    ],
)
def test_check_and_correct_warn_on_the_same_evidence(tmp_path, record, change, words):
    config, path = write_config(tmp_path / "c.toml", table(station={"latitude": LATITUDE})), record(change(measure()))
    status, found = check(config, path)
    assert status == 1
    assert words in found["warnings"][0]
    result = rt6c_command("correct", config, path, "-o", tmp_path / "out.mseed")
    assert result.exit_code == 0
    assert words in result.stderr


@pytest.mark.parametrize(("offset", "words"), [([9.81, 0, 0], "not upward"), ([0, 0, 981], "100 g")])
def test_gravity_exposes_the_accelerometer(tmp_path, record, offset, words):
    _, found = check(write_config(tmp_path / "c.toml", table()), record(measure() + np.array([0, 0, 0, *offset])))
    assert words in found["warnings"][0]


def test_a_gyro_too_noisy_to_see_the_spin_gives_no_warning(tmp_path, record):
    status, found = check(write_config(tmp_path / "c.toml", table()), record(measure(noise=3000)))
    assert (status, found["spin"]) == (0, None)


def test_check_listens_to_a_server(tmp_path):
    body = measure(seconds=15)
    records = [r for i, name in enumerate(CHANNELS) for r in pack_records(name, START_NS, 200, body[:, i])]
    with ReplayServer(to_packets(records), "127.0.0.1:0", speed=np.inf) as server:
        config = write_config(tmp_path / "c.toml", table())
        config.write_text(f'[seedlink]\naddress = "{server.address}"\n{config.read_text()}')
        status, found = check(config, "--live")
    assert status == 0
    assert found["spin"]["latitude_deg"] == pytest.approx(LATITUDE, abs=0.1)
    status, found = check(config, "--live")
    assert status == 1
    assert "refused" in found["warnings"][0]


def test_a_blueseis_at_rest_shows_its_latitude_and_heading(real_data, tmp_path):
    # HJ2 is a right angle anticlockwise of HJ1, which is taken for north.
    axes = {"channels": [f"XS.BS1..HJ{i}" for i in "123"], "azimuth": [0, 270, 0], "dip": [0, 0, -90]}
    config = write_config(tmp_path / "c.toml", table(rotation={"units": "nrad/s", **axes}))
    _, found = check(config, *real_data.glob("blueseis-raw/test_HJ?.mseed"))
    assert found["spin"]["gain"] == pytest.approx(1.0007, abs=1e-4)
    assert found["spin"]["latitude_deg"] == pytest.approx(48.36, abs=0.01)
    assert "by Earth's spin, XS.BS1..HJ1 points 1.8° east of north" in found["notes"]


def test_the_tilt_tables_units_and_latitude_are_reported(real_data, tmp_path):
    draft = rt6c_command("init", real_data / "tilt-table" / "station.xml")
    assert "labelled 'M/S'" in draft.stderr
    config, files = tmp_path / "c.toml", list(real_data.glob("tilt-table/XX.*"))
    config.write_text(draft.stdout.replace("units =", "# units ="))
    status, found = check(config, *files)
    assert status == 2
    assert "HJ1 is labelled 'M/S'" in found["errors"][0]
    assert "latitude 48.1°, but the inventory has 0°" in found["warnings"][0]
