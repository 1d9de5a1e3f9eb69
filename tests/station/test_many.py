"""What an operator of many stations needs: `[defaults]`, drafts, and a `check` that blames the right one."""

import json
import tomllib
from pathlib import Path

import numpy as np
import obspy
import pytest

from rt6c import Rt6cError
from rt6c.analysis.calibration.rewrite import rewritten
from rt6c.simulate.records import pack_records
from rt6c.simulate.replay import ReplayServer, to_packets
from rt6c.station.load import load_config, parse_config
from rt6c.station.resolve import resolve_stations
from rt6c.stream.fingerprint import fingerprint
from tests.support.command import assert_refused, rt6c_command
from tests.support.metadata import plain_epochs, write_inventory
from tests.support.station import CHANNELS, START_NS, measure, table, to_stream


def station(name, more="", source="BS1"):
    rotation, translation = ([each.replace("BS1", source) for each in part] for part in (CHANNELS[:3], CHANNELS[3:]))
    return (
        f'[[station]]\nid = "XX.{name}"\nrotation.channels = {rotation}\ntranslation.channels = {translation}\n{more}\n'
    )


UNITS = '[defaults]\nrotation.units = "rad/s"\ntranslation.units = "m/s^2"\n'


def parsed(text):
    return parse_config(tomllib.loads(text), Path("/here"))


def test_a_default_applies_to_each_station_that_does_not_set_that_key():
    defaults = f'{UNITS}inventory = "all.xml"\n[defaults.correction]\ndisplacement = true\nbaseline_s = 20\n'
    defaults += "[defaults.events]\nmotion = true\n"
    own = 'inventory = "b.xml"\ncorrection.baseline_s = 5\nevents = false'
    a, b = parsed(defaults + station("A") + station("B", own)).station
    assert (a.correction.displacement, a.correction.baseline_s, a.events.motion) == (True, 20, True)
    assert (b.correction.displacement, b.correction.baseline_s, b.events) == (True, 5, None)
    assert (a.inventory, b.inventory, b.rotation.units) == ((Path("/here/all.xml"),), (Path("/here/b.xml"),), "rad/s")


def test_moving_a_key_to_the_defaults_keeps_a_checkpoint():
    (moved,) = resolve_stations(parsed(f"{UNITS}correction.displacement = true\n{station('BS1')}"))
    (plain,) = resolve_stations(parse_config(table(displacement=True), Path()))
    assert fingerprint(moved, START_NS) == fingerprint(plain, START_NS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[defaults.correction]\ndisplacment = true", "'defaults.correction.displacment': did you mean 'displacement'"),
        ('[defaults.correction]\nbaseline_s = "ten"', "defaults.correction.baseline_s: expected a number"),
        ("[defaults]\ncorrection = 3", "defaults.correction: expected a table"),
        ('[defaults]\nid = "XX.A"', "defaults.id differs from station to station"),
        ("[defaults.rotation]\nchannels = []", "defaults.rotation.channels differs"),
        ("[[defaults]]", "single brackets"),
        ("[default.correction]", "did you mean 'defaults'"),
    ],
)
def test_a_mistake_in_the_defaults_is_named_there(text, message):
    with pytest.raises(Rt6cError, match=message):
        parsed(f"{text}\n{station('A', 'correction.baseline_s = 5')}")


def test_a_calibrated_copy_in_another_folder_finds_the_default_inventory(tmp_path):
    (source := tmp_path / "c.toml").write_text(f'{UNITS}inventory = "all.xml"\n{station("A")}')
    text = rewritten(source, load_config(source).station[0], tmp_path / "new" / "c.toml")
    assert tomllib.loads(text)["defaults"]["inventory"] == "../all.xml"


def test_init_offers_displacement(tmp_path):
    inventory = write_inventory(tmp_path / "station.xml", plain_epochs())
    assert "displacement = true" in rt6c_command("init", inventory, "-o", tmp_path / "off.toml").stdout
    rt6c_command("init", inventory, "-o", tmp_path / "on.toml", "--displacement")
    assert [load_config(tmp_path / f"{n}.toml").station[0].correction.displacement for n in ("off", "on")] == [
        False,
        True,
    ]


def drafted(folder, body, channels=CHANNELS):
    to_stream(body, channels).write(folder / "in.mseed", format="MSEED")
    result = rt6c_command("init", folder / "in.mseed", "-o", folder / "c.toml")
    assert result.exit_code == 0, result.output
    return result.stderr, rt6c_command("check", folder / "c.toml", folder / "in.mseed")


def test_a_draft_from_waveforms_takes_its_units_from_earth_s_spin_and_gravity(tmp_path):
    body = measure()
    body[:, 5] += 9.81 - body[:100, 5].mean()
    warnings, checked = drafted(tmp_path, body * np.repeat([1e9, 1 / 9.81], 3))
    (found,) = load_config(tmp_path / "c.toml").station
    assert (found.id, found.channels, found.rotation.units, found.translation.units) == (
        "XX.BS1",
        tuple(CHANNELS),
        "nrad/s",
        "g",
    )
    assert (warnings, checked.exit_code) == ("", 0)


def test_what_waveforms_cannot_show_is_left_open_and_named(tmp_path):
    channels = [*(f"XX.BS1..HJ{axis}" for axis in "123"), *(f"XX.TC..HH{axis}" for axis in "ENZ")]
    body = measure()
    body[:, :3] = np.round(body[:, :3] * 1.024e9)
    warnings, checked = drafted(tmp_path, body, channels)
    for words in ("needs units and sensitivity", "needs azimuth and dip", "took XX.TC", "assumed m/s,"):
        assert words in warnings
    assert "if their mean is Earth's spin, it is 1.0" in (tmp_path / "c.toml").read_text()
    assert checked.exit_code == 2
    inventory = write_inventory(tmp_path / "station.xml", plain_epochs())
    assert_refused(rt6c_command("init", inventory, tmp_path / "in.mseed"), "in.mseed is a recording")
    obspy.read(tmp_path / "in.mseed")[:3].write(tmp_path / "gyro.mseed", format="MSEED")
    assert_refused(rt6c_command("init", tmp_path / "gyro.mseed"), "no accelerometer")


def test_a_draft_from_a_log_without_codes_works(tmp_path):
    headings = [
        "time",
        *(
            f"{name} ({unit})"
            for unit, kind in (("deg/s", "gyro"), ("m/s^2", "acc"))
            for name in (f"{kind}_{axis}" for axis in "enz")
        ),
    ]
    body = measure() * np.repeat([180 / np.pi, 1], 3)
    rows = np.column_stack([START_NS / 1e9 + np.arange(len(body)) / 200, body])
    np.savetxt(tmp_path / "log.csv", rows, "%.14g", ",", header=",".join(headings), comments="")
    assert rt6c_command("init", tmp_path / "log.csv", "-o", tmp_path / "c.toml").stderr == ""
    (found,) = json.loads(rt6c_command("check", tmp_path / "c.toml", tmp_path / "log.csv", "--json").stdout)["stations"]
    assert (found["station"], found["errors"], found["spin"]["gain"]) == ("XX.STA", [], pytest.approx(1, abs=0.01))


def test_a_real_blueseis_is_found_to_give_nanoradians(real_data):
    files = [*real_data.glob("blueseis-raw/test_HJ?.mseed"), *real_data.glob("frame/XX.6C01*DN*")]
    (found,) = tomllib.loads(rt6c_command("init", *files).stdout)["station"]
    assert (found["rotation"]["units"], found["translation"]["units"]) == ("nrad/s", "m/s^2")


def test_check_blames_the_station_whose_metadata_are_missing_and_sums_up(tmp_path):
    text = UNITS + station("A") + station("B", 'inventory = "absent.xml"') + station("C", source="NONE")
    (tmp_path / "c.toml").write_text(text)
    to_stream(measure()).write(tmp_path / "in.mseed", format="MSEED")
    result = rt6c_command("check", tmp_path / "c.toml", tmp_path / "in.mseed")
    assert result.exit_code == 2 and "XX.A is in order" in result.stdout
    assert result.stderr.startswith("Error: XX.B: ") and "absent.xml" in result.stderr
    assert result.stdout.splitlines()[-1] == "3 stations: 1 in order, 1 to look at (XX.C), 1 unable to run (XX.B)"


def test_a_mistake_in_a_shared_inventory_counts_against_its_own_station(tmp_path):
    inventory = obspy.read_inventory(write_inventory(tmp_path / "all.xml", plain_epochs()))
    inventory[0].stations.append(other := inventory[0][0].copy())
    other.code, other[0].azimuth = "B", 12.5
    inventory.write(tmp_path / "all.xml", "STATIONXML")
    (tmp_path / "all.xml").write_text((tmp_path / "all.xml").read_text().replace(">12.5<", ">12,5<"))
    stations = station("B", source="B") + station("A") + station("C")
    for name, last_line in (("all.xml", "2 in order, 1 unable to run (XX.B)"), ("no.xml", "(XX.B, XX.A, XX.C)")):
        (tmp_path / "c.toml").write_text(f'[defaults]\ninventory = "{name}"\n{stations}')
        assert rt6c_command("check", tmp_path / "c.toml").stdout.endswith(f"{last_line}\n")


def test_check_blames_only_the_station_that_a_server_refuses(tmp_path):
    body = measure(seconds=15)
    records = [r for i, name in enumerate(CHANNELS) for r in pack_records(name, START_NS, 200, body[:, i])]
    with ReplayServer(to_packets(records), "127.0.0.1:0", speed=np.inf) as server:
        stations = station("A") + station("B", source="B") + station("C", source="C")
        (tmp_path / "c.toml").write_text(f'[seedlink]\naddress = "{server.address}"\n{UNITS}{stations}')
        found = json.loads(rt6c_command("check", tmp_path / "c.toml", "--live", "--json").stdout)["stations"]
    refusals = [[text.split()[-1] for text in each["warnings"] if "refuses" in text] for each in found]
    assert refusals == [[], ["XX.B"], ["XX.C"]]
