"""SAC pole-zero files and FDSN text as the inventory."""

import re

import numpy as np
import obspy
import pytest

from rt6c import Rt6cError
from rt6c.station.inventory import open_metadata, read_inventory
from tests.support.instruments import Site, broadband, flat_accelerometer, geophone

GYRO = {"units": "rad/s", "sensitivity": 1e9}


def written(site, kind, **options):
    obspy.read_inventory(site.describe()).write(str(path := site.folder / "meta.txt"), kind, **options)
    return path.read_text()


def read(folder, text, name="meta.txt"):
    (folder / name).write_text(text)
    return read_inventory(open_metadata(folder / name, ()))


@pytest.mark.filterwarnings("ignore:.*unrecognized input units")
@pytest.mark.parametrize(("sensor", "code"), [(flat_accelerometer, "HN"), (broadband, "HH"), (geophone, "EH")])
@pytest.mark.parametrize("style", ["ObsPy", "web service", "bare"])
def test_poles_and_zeros_give_what_stationxml_gives(tmp_path, sensor, code, style):
    site = Site(tmp_path, sensor(), code=code)
    site.correct()
    expected, text = site.output().select(channel="HN?"), written(site, "SACPZ")
    if style == "web service":
        text = re.sub(r"DIP \(SEED\) +: (\S+)", lambda dip: f"DIP    : {float(dip[1]) + 90}", text)
        text = text.replace("NETWORK     :", "NETWORK   (KNETWK):").replace("LOCATION    :", "LOCATION   (KHOLE): --")
    (tmp_path / "SAC_PZs_all").write_bytes(text.replace("\n", "\r\n").encode())
    if style == "bare":
        (tmp_path / "SAC_PZs_all").unlink()
        for axis, part in zip("ENZ", text.split("* NETWORK")[1:], strict=True):
            lines = [line for line in part.split("\n")[1:] if not line.startswith(("*", " +0.000000e+00 +0.0"))]
            (tmp_path / f"SAC_PZs_XX_BS1_{code}{axis}__2020.001").write_text("\n".join(lines))
    result = site.correct(inventory="SAC_PZs_*", rotation=GYRO)
    assert (result.exit_code, result.stderr) == (0, "")
    for trace, other in zip(site.output().select(channel="HN?"), expected, strict=True):
        assert abs(trace.data - other.data).max() < 1e-3 * abs(other.data).max()


def entry(code, dip, more="", body="ZEROS 2\nPOLES 0\nCONSTANT 4e5\n"):
    return f"* NETWORK XX\n* STATION A\n* COMPONENT {code}\n* DIP {dip}\n{more}{body}"


@pytest.mark.parametrize(
    ("dips", "expected"),
    [
        ({"HN1": 90, "HN2": 90, "HNZ": 0}, [0, 0, -90]),
        ({"HN1": 0, "HN2": 0, "HNZ": 90}, [0, 0, 90]),
        ({"HN1": 90, "HN2": 90, "HN3": 180}, [0, 0, 90]),
        ({"HN1": 0, "HN2": 0, "HN3": -90}, [0, 0, -90]),
        ({"HN1": 90, "HN3": 0}, [0, None]),
    ],
)
def test_a_dip_is_from_up_or_from_the_horizontal_as_the_file_shows(tmp_path, dips, expected):
    inventory = read(tmp_path, "".join(entry(*pair) for pair in dips.items()))
    assert [epoch.dip_deg for (epoch,) in inventory.values()] == expected


def test_a_response_for_nanometres_is_taken_back_to_the_sensors_own_unit(tmp_path):
    more = "* INPUT UNIT NM\n* SENSITIVITY : 4e5 (M/S**2)\n* EFFECTIVE 2003-03-12 00:00:00.0\n"
    ((epoch,),) = read(tmp_path, entry("HNZ", -90, more, "CONSTANT 4e-4\nZEROS 2\nPOLES 0\n")).values()
    assert (epoch.response.units, epoch.response.zeros) == ("M/S**2", ())
    assert (epoch.response.sensitivity, epoch.start_ns) == (
        pytest.approx(4e5),
        np.datetime64("2003-03-12", "ns").item(),
    )


@pytest.mark.parametrize("separator", ["|", " | ", "\t", ";"])
def test_fdsn_text_gives_gains_and_axes(tmp_path, separator):
    site = Site(tmp_path)
    text = written(site, "STATIONTXT", level="channel").replace("|1.0|", "||").replace("|", separator)
    (tmp_path / "meta.txt").write_text(f"From a service\n{text}\n\n", "utf-16")
    site.assert_right(site.correct(inventory="meta.txt"))


HEADINGS = "#Network|Station|Location|Channel|Scale|ScaleUnits|StartTime|EndTime\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ZEROS 2\nPOLES 0\nCONSTANT 1", "does not say which channel"),
        (entry("HNZ", 0, body="ZEROS 2\nPOLES 2\n-1 0\n"), "lists 1 poles, and promises 2"),
        (entry("HNZ", 0, body="ZEROS 999999999\nCONSTANT 1"), "promises 999999999"),
        (entry("HNZ", 0, body="ZEROS 2\nPOLES 0\n"), "no CONSTANT"),
        (entry("HNZ", 0, body="ZEROS 2\n0,0 0,0\n"), "line 6 is not understood"),
        ("#Network|Station|Latitude|StartTime\nXX|A|1|2020-01-01", "level=channel"),
        (HEADINGS + "XX|A||HNZ|much|M/S|2020-01-01|", "line 2: 'much' is not a number"),
        (HEADINGS + "XX|A||HNZ|1|M/S|01/02/2020|", "line 2: '01/02/2020' is not a time"),
        (HEADINGS + "XX|A||HNZ", "line 2 has 4 cells"),
    ],
)
def test_what_is_malformed_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(Rt6cError, match=words):
        read(tmp_path, text)
