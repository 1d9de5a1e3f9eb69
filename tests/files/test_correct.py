"""`rt6c correct` and `rt6c.correct`."""

import subprocess
import sys

import numpy as np
import obspy
import pytest
from obspy.signal.rotate import rotate_ne_rt

import rt6c
from rt6c.kernels.compile import LOADS_QUICKLY
from rt6c.simulate.records import pack_records
from tests.support.command import assert_refused, rt6c_command
from tests.support.station import CHANNELS, START_NS, cut, measure, table, to_columns, to_stream, write_config

BODY = measure(seconds=700).astype(np.float32).astype(np.float64)


@pytest.fixture(scope="module")
def expected():
    return to_columns(rt6c.correct(to_stream(BODY), table()))


@pytest.fixture
def correct(tmp_path):
    def correct(*arguments, config=None):
        path = write_config(tmp_path / "c.toml", config or table())
        return rt6c_command("correct", path, *arguments, "-o", tmp_path / "out.mseed")

    return correct


@pytest.fixture
def whole(tmp_path):
    to_stream(BODY).write(tmp_path / "in.mseed", format="MSEED")
    return tmp_path / "in.mseed"


def test_the_output_is_nine_float64_channels(correct, whole, tmp_path, expected):
    result = correct(whole)
    assert (result.exit_code, result.stderr) == (0, "")
    out = obspy.read(tmp_path / "out.mseed")
    assert [trace.id for trace in out] == [f"XX.BS1.RC.H{kind}{axis}" for kind in "JNA" for axis in "ENZ"]
    assert {(t.stats.starttime.ns, t.stats.sampling_rate, t.stats.mseed.encoding) for t in out} == {
        (START_NS, 200, "FLOAT64")
    }
    np.testing.assert_array_equal(to_columns(out), expected)


def test_files_and_records_may_come_in_any_order_and_format(correct, tmp_path, expected):
    records = [
        packed
        for i, record in enumerate(cut(BODY, size=7000))
        for packed in pack_records(*record, version=2 + i % 2, record_bytes=4096)
    ]
    np.random.default_rng(0).shuffle(records)
    paths = [tmp_path / f"part[{i}]" for i in range(3)]
    for i, path in enumerate(paths):
        path.write_bytes(b"".join(records[i::3]))
    assert correct(*paths, paths[0]).exit_code == 0
    np.testing.assert_array_equal(to_columns(obspy.read(tmp_path / "out.mseed")), expected)


@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_sac_headers_give_the_axes(correct, tmp_path, expected, byteorder):
    channels = [f"XX.BS1..H{sensor}{axis}" for sensor in "JN" for axis in "123"]
    stream = to_stream(BODY[:, [1, 0, 2, 4, 3, 5]] * [-1, 1, -1, 1, -1, 1], channels)
    angles = [(180, 90), (90, 90), (0, 180), (0, 90), (270, 90), (0, 0)]
    for trace, (cmpaz, cmpinc) in zip(stream, angles, strict=True):
        trace.stats.sac = {"cmpaz": cmpaz, "cmpinc": cmpinc}
        trace.write(str(tmp_path / f"{trace.id}.sac"), format="SAC", byteorder=byteorder)
    config = table(rotation={"channels": channels[:3]}, translation={"channels": channels[3:]})
    assert correct(*tmp_path.glob("*.sac"), config=config).exit_code == 0
    np.testing.assert_allclose(to_columns(obspy.read(tmp_path / "out.mseed")), expected, rtol=0, atol=1e-12)


def test_rotating_to_radial_and_transverse_agrees_with_obspy(correct, whole, tmp_path, expected):
    assert correct(whole, "--rotate", "rt:179").exit_code == 0
    out = obspy.read(tmp_path / "out.mseed")
    for channel, samples in zip(("HNR", "HNT"), rotate_ne_rt(expected[:, 4], expected[:, 3], 179), strict=True):
        np.testing.assert_allclose(out.select(channel=channel)[0].data, samples, atol=1e-14)


def test_a_torn_file_is_corrected_with_a_warning(correct, whole):
    whole.write_bytes(whole.read_bytes()[:-1000])
    result = correct(whole)
    assert result.exit_code == 0
    assert "in.mseed: skipped 1 damaged" in result.stderr
    assert "XX.BS1..HJE: left out" in result.stderr


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (table(rotation={"channels": [*CHANNELS[:2], "XX.BS1.00.HJZ"]}), ["no samples of XX.BS1.00.HJZ"]),
        (table(shceme="eq7"), ["c.toml", "shceme", "'scheme'"]),
        (table(translation={"units": "furlongs"}), ["HNE", "unknown unit 'furlongs'"]),
        (table(rotation={"azimuth": [90, 270, 0]}), ["HJE", "not independent"]),
        (table(rotation={"sensitivity": 0}), ["HJE", "sensitivity of 0"]),
        (table(station={"inventory": "absent.xml"}), ["absent.xml", "No such file"]),
    ],
)
def test_a_mistake_is_one_message_and_leaves_the_old_output(correct, whole, tmp_path, config, words):
    (tmp_path / "out.mseed").write_text("precious")
    assert_refused(correct(whole, config=config), *words)
    assert (tmp_path / "out.mseed").read_text() == "precious"


def test_wrong_files_are_named(correct, whole, tmp_path):
    (tmp_path / "notes.txt").write_text("not a waveform\n" * 100)
    assert_refused(correct(whole, tmp_path / "absent"), "absent", "No such file")
    assert_refused(correct(whole, tmp_path / "notes.txt"), "notes.txt", "no miniSEED or SAC")
    assert_refused(rt6c_command("correct", tmp_path / "c.toml", whole, "-o", whole), "also an input")
    assert_refused(rt6c_command("correct", tmp_path / "c.toml", whole, "-o", tmp_path / "no" / "o"), "cannot write")


def test_channels_with_no_common_time_are_refused(correct, tmp_path):
    stream = to_stream(BODY[:4000, :3], CHANNELS[:3]) + to_stream(
        BODY[:4000, 3:], CHANNELS[3:], start_ns=START_NS + 10**12
    )
    stream.write(tmp_path / "in.mseed", format="MSEED")
    assert_refused(correct(tmp_path / "in.mseed"), "no time in common")


def test_a_disk_that_fills_midway_leaves_the_old_output_and_no_litter(whole, tmp_path):
    (tmp_path / "out.mseed").write_text("precious")
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2**22,) * 2)\n"
    limited += "from rt6c.__main__ import main; main()"
    arguments = ["correct", write_config(tmp_path / "c.toml", table()), whole, "-o", tmp_path / "out.mseed"]
    result = subprocess.run([sys.executable, "-c", limited, *arguments], capture_output=True, text=True, timeout=150)
    assert (result.returncode, result.stderr) == (2, f"Error: cannot write {tmp_path}/out.mseed: File too large\n")
    assert (tmp_path / "out.mseed").read_text() == "precious"
    assert {path.name for path in tmp_path.iterdir()} == {"c.toml", "in.mseed", "out.mseed"}


def test_the_library_call_keeps_its_input_and_lists_flags():
    stream, start = to_stream(BODY[:20_000]), obspy.UTCDateTime(ns=START_NS)
    stream = (
        stream.slice(endtime=start + 50) + stream.slice(start + 51, start + 70) + stream.slice(start + 80)
    ).merge()
    before = stream.copy()
    first, second = rt6c.correct(stream, table()).select(channel="HNE")
    assert [(t.stats, t.data.tolist()) for t in stream] == [(t.stats, t.data.tolist()) for t in before]
    assert first.stats.flagged == [(start + 50.005, start + 51, ("gap",))]
    assert (second.stats.starttime, second.stats.flags) == (start + 80, ("restart",))


def test_help_and_subscribing_import_neither_numba_nor_obspy():
    script = (
        "import sys; from rt6c import Subscriber; from rt6c.cli import main; main(['--help'], standalone_mode=False);"
        "print('heavy:', sorted({'numba', 'obspy', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60, check=True).stdout
    assert "correct" in out
    assert out.endswith("heavy: []\n")


@pytest.mark.skipif(not LOADS_QUICKLY, reason="this numba is not yet known to load kernels without its compiler")
def test_a_warm_start_loads_no_compiler_nor_other_libraries(correct, whole, tmp_path):
    assert correct(whole).exit_code == 0
    script = (
        "import sys; from rt6c.cli import main; main(standalone_mode=False);"
        "print('heavy:', sorted({'numba.np.linalg', 'scipy.linalg', 'obspy', 'rich', 'zmq'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "correct", tmp_path / "c.toml", whole, "-o", tmp_path / "again"]
    assert subprocess.run(command, capture_output=True, text=True, timeout=150).stdout.endswith("heavy: []\n")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "out.mseed").read_bytes()
