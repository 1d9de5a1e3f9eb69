"""Several versions of a record, a format's own scale factor, and short channel codes."""

import io

import numpy as np
import obspy
import pymseed
import pytest

import rt6c
from rt6c.sources.files import read_stream
from tests.support.command import assert_refused, rt6c_command
from tests.support.instruments import Site, error_of_peak
from tests.support.station import CHANNELS, START_NS, measure, table, to_columns, to_stream, write_config

BODY = measure(seconds=50, rate_hz=100)
GAL_PER_COUNT = 3920 / 6182761


def records(stream, quality, version=2):
    content = io.BytesIO()
    for trace in stream:
        trace.stats.mseed = {"dataquality": quality}
    stream.write(content, "MSEED", reclen=512)
    found = [content.getvalue()[at : at + 512] for at in range(0, content.tell(), 512)]
    return found if version == 2 else list(map(as_version_3, found))


def as_version_3(content):
    record = next(iter(pymseed.MS3Record.from_buffer(content, unpack_data=True)))
    record.formatversion, record.reclen = 3, 4096
    return b"".join(record.generate())


def early(stream):
    for trace in stream:
        trace.stats.starttime -= 0.4
    return stream


@pytest.mark.parametrize(("raw", "revised", "version"), [("D", "Q", 2), ("R", "D", 2), ("Q", "M", 3)])
@pytest.mark.parametrize("arranged", ["raw first", "revised first", "mixed", "two files"])
def test_a_revised_copy_wins(tmp_path, raw, revised, version, arranged):
    site = Site(tmp_path)
    old, new = records(early(site.stream()[3:]), raw, version), records(site.stream(), revised, version)
    mixed = [record for pair in zip(old, new[-len(old) :], strict=True) for record in pair] + new[: -len(old)]
    files = {"raw first": [old + new], "revised first": [new + old], "mixed": [mixed], "two files": [old, new]}
    paths = [tmp_path / f"{number}.mseed" for number, _ in enumerate(files[arranged])]
    for path, content in zip(paths, files[arranged], strict=True):
        path.write_bytes(b"".join(content))
    assert "HNZ: 49.6 s are left out for a revised copy" in site.correct(*paths).stderr
    assert site.error() < 0.002 and not site.quality_flags()
    whole = read_stream(paths).merge(-1).sort().slice(obspy.UTCDateTime(ns=START_NS))
    np.testing.assert_array_equal(to_columns(whole), site.counts)


def test_the_raw_copy_fills_what_the_revised_one_lacks(tmp_path):
    raw = to_stream(BODY + 1e-3, rate_hz=100)
    start = raw[0].stats.starttime
    revised = to_stream(BODY, rate_hz=100)
    revised = revised.slice(start + 12, start + 19.99) + revised.slice(start + 30, start + 30.49)
    (path := tmp_path / "both.mseed").write_bytes(b"".join(records(raw, "D") + records(revised, "Q")))
    expected = BODY + 1e-3
    expected[1200:2000], expected[3000:3050] = BODY[1200:2000], BODY[3000:3050]
    truth = to_columns(rt6c.correct(to_stream(expected, rate_hz=100), table()))

    np.testing.assert_array_equal(to_columns(rt6c.correct(obspy.read(path), table())), truth)
    rt6c_command("correct", write_config(tmp_path / "c.toml", table()), path, "-o", tmp_path / "out.mseed")
    np.testing.assert_array_equal(obspy.read(tmp_path / "out.mseed").merge().select(channel="HNE")[0].data, truth[:, 3])


def nied_files(folder, directions, scale="3920(gal)/6182761"):
    """The gyro's file, and three of K-NET or KiK-net. These are in Japan's time, and dated 15 s late."""
    to_stream(BODY[:, :3], CHANNELS[:3], 100).write(folder / "gyro.mseed")
    for direction, counts in zip(directions, np.round(100 * BODY[:, 3:].T / GAL_PER_COUNT) + 300, strict=True):
        time = "2024/04/03 09:00:15"
        head = {"Origin Time": time, "Lat.": 36, "Long.": 139, "Depth. (km)": 10, "Mag.": 5, "Station Code": "TST001"}
        head |= {"Station Lat.": 37, "Station Long.": 139, "Station Height(m)": 10, "Record Time": time}
        head |= {"Sampling Freq(Hz)": "100Hz", "Duration Time(s)": 50, "Dir.": direction, "Scale Factor": scale}
        head |= {"Max. Acc. (gal)": 1, "Last Correction": time, "Memo.": ""}
        rows = ("".join(f"{count:9.0f}" for count in row) for row in counts.reshape(-1, 8))
        (folder / direction).write_text("\n".join([*(f"{key:18}{value}" for key, value in head.items()), *rows]) + "\n")
    return [folder / name for name in ("gyro.mseed", *directions)]


def nied_config(codes=("EW", "NS", "UD"), **keys):
    config = table()
    config["station"][0]["translation"] = {"channels": [f"BO.TST001..{code}" for code in codes], **keys}
    return config


def correct(folder, config, paths):
    result = rt6c_command("correct", write_config(folder / "c.toml", config), *paths, "-o", folder / "out.mseed")
    return result, result.exit_code or error_of_peak(obspy.read(folder / "out.mseed"))


@pytest.mark.parametrize(
    "keys", [{}, {"units": "gal"}, {"units": "m/s^2"}, {"units": "gal", "sensitivity": 1 / GAL_PER_COUNT}]
)
@pytest.mark.parametrize(("directions", "codes"), [(("E-W", "N-S", "U-D"), "EW NS UD"), ("546", "EW2 NS2 UD2")])
def test_nieds_files_are_read_by_their_own_codes_and_scale_factor(tmp_path, directions, codes, keys):
    result, error = correct(tmp_path, nied_config(codes.split(), **keys), nied_files(tmp_path, directions))
    assert error < 0.002 and result.stderr == ""


def test_a_sensitivity_outranks_the_scale_factor_with_a_warning_and_two_factors_are_refused(tmp_path):
    paths = nied_files(tmp_path, ("E-W", "N-S", "U-D"))
    result, error = correct(tmp_path, nied_config(units="gal", sensitivity=2 / GAL_PER_COUNT), paths)
    assert error == pytest.approx(0.5, abs=0.01) and "states the scale factor 6.340209e-06 m/s^2" in result.stderr
    (tmp_path / "later").mkdir()
    others = nied_files(tmp_path / "later", ("E-W", "N-S", "U-D"), "2000(gal)/8388608")
    assert_refused(correct(tmp_path, nied_config(), paths + others[1:])[0], "BO.TST001..EW", "state both")


def test_a_streams_scale_factor_is_applied_once(tmp_path):
    stream = sum((obspy.read(path) for path in nied_files(tmp_path, ("E-W", "N-S", "U-D"))), obspy.Stream())
    assert error_of_peak(rt6c.correct(stream, nied_config(units="m/s^2"))) < 0.002
    for trace in stream[3:]:
        trace.data = trace.data * trace.stats.calib
    assert error_of_peak(rt6c.correct(stream, nied_config(units="m/s^2"))) < 0.002


def test_a_scale_factor_with_no_unit_is_taken_in_the_configured_one_and_named(tmp_path):
    stream = to_stream(np.round(BODY[:, 3:] / 2.5e-6).astype(np.int32), CHANNELS[3:], 100)
    for trace in stream:
        trace.stats.calib = 2.5
    stream.write(str(tmp_path / "acc.gse"), "GSE2")
    channels = [trace.id for trace in obspy.read(tmp_path / "acc.gse")]
    to_stream(BODY[:, :3], CHANNELS[:3], 100).write(tmp_path / "gyro.mseed")
    config = table(translation={"units": "um/s^2", "channels": channels})
    result, error = correct(tmp_path, config, [tmp_path / "gyro.mseed", tmp_path / "acc.gse"])
    assert error < 0.002 and "the scale factor 2.5 per count but no unit" in result.stderr


@pytest.mark.parametrize("codes", [("EW", "NS", "UD"), "ENZ"])
def test_short_codes_are_found_in_miniseed(tmp_path, codes):
    channels = [f"XX.BS1..{code}" for code in codes]
    to_stream(BODY, CHANNELS[:3] + channels, 100).write(tmp_path / "six.mseed")
    assert correct(tmp_path, table(translation={"channels": channels}), [tmp_path / "six.mseed"])[1] < 0.002
