"""Folders of triggered records, their table and their figures."""

import csv

import numpy as np
import obspy
import pytest
from scipy.integrate import cumulative_trapezoid

import rt6c
from rt6c.analysis.records import figure
from rt6c.analysis.thinning import Sketch
from rt6c.simulate.motion import Earthquake
from tests.support.command import assert_refused, rt6c_command
from tests.support.station import START_NS, measure, table, to_columns, to_stream, write_config

CONFIG = table(displacement=True)
OFFSETS_M = [0.1, 0.2, -0.3, 0.4]
STAMPS = ["20240403T000000", "20240403T000500", "20240403T001000", "20240403T001500"]


def record(number):
    quake = Earthquake(onset_s=15, duration_s=20, offset_m=(OFFSETS_M[number], 0.0, 0.0))
    return to_stream(measure(quake, 80, 50, seed=number), rate_hz=50, start_ns=START_NS + number * 300 * 10**9)


@pytest.fixture
def correct(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw").mkdir()
    for number in range(len(OFFSETS_M)):
        for trace in record(number):
            trace.write(f"raw/{3 - number}.{trace.id}", format="MSEED")
    write_config(tmp_path / "c.toml", CONFIG)
    return lambda *options, source="raw": rt6c_command("correct", "c.toml", source, *options)


@pytest.mark.parametrize("smooth", [False, True])
def test_each_record_comes_out_as_it_would_alone_without_a_warning(correct, smooth):
    result = correct("-o", "out.mseed", *["--smooth"] * smooth)
    assert (result.exit_code, result.stderr) == (0, "")
    assert "0 of them flagged, in 4 records" in result.stdout
    assert result.stdout.count("Z: offset") == 4
    corrected = obspy.read("out.mseed")
    for number in range(4):
        alone = rt6c.correct(record(number), CONFIG, smooth=smooth)
        assert np.array_equal(
            to_columns(corrected.slice(alone[0].stats.starttime, alone[0].stats.endtime).sort()),
            to_columns(alone.sort()),
        )


def test_they_get_a_file_each_and_one_table(correct, tmp_path):
    for _ in range(2):  # its own outputs may be replaced
        assert correct("-o", "each/", "--split", "--table", "each/all.csv").exit_code == 0
    assert sorted(path.name for path in tmp_path.glob("each/*.mseed")) == [f"XX.BS1.{at}.mseed" for at in STAMPS]
    rows = list(csv.DictReader((tmp_path / "each/all.csv").read_text().splitlines()))
    for row, stamp, offset_m in zip(rows, STAMPS, OFFSETS_M, strict=True):
        own = {trace.stats.channel[1:]: trace for trace in obspy.read(f"each/XX.BS1.{stamp}.mseed")}
        assert obspy.UTCDateTime(row["start"]) == own["NE"].stats.starttime == obspy.UTCDateTime(stamp)
        assert (row["samples"], row["flagged"], row["flags"], row["highpass_hz"]) == ("4000", "0", "", "")
        assert abs(float(row["offset_e_m"]) - offset_m) < 2 * float(row["offset_sigma_e_m"]) < 0.05
        for heading, code in {
            "pga_n_m_s2": "NN",
            "pgv_z_m_s": "HZ",
            "pgd_e_m": "XE",
            "peak_rate_e_rad_s": "JE",
        }.items():
            assert float(row[heading]) == pytest.approx(abs(own[code].data).max(), rel=1e-5)
    assert correct("-o", "out.csv", "--split").exit_code == 0
    assert sorted(path.name for path in tmp_path.glob("out.*")) == [f"out.XX.BS1.{at}.csv" for at in STAMPS]


def test_a_record_that_lacks_a_channel_is_named_and_spares_the_others(correct, tmp_path):
    (tmp_path / "raw/2.XX.BS1..HJN").unlink()
    result = correct("-o", "out.mseed")
    assert "left out 1 record(s) that lack a channel: no. 2" in result.stderr
    assert "wrote 12000 samples per channel to out.mseed, 0 of them flagged, in 3 records" in result.stdout


def test_a_break_within_a_file_is_still_a_gap(correct, tmp_path):
    (record(0) + record(1)).write("both.mseed", format="MSEED")
    result = correct("-o", "out.mseed", "--split", source="both.mseed")
    assert "220.000 s missing" in result.stderr and "is flagged restart" in result.stderr
    assert len(list(tmp_path.glob("out.*.mseed"))) == 2


def test_no_input_is_replaced(correct, tmp_path):
    record(0).write(f"out.XX.BS1.{STAMPS[0]}.mseed", format="MSEED")
    assert_refused(correct("-o", "out.mseed", "--split"), "holds a recording")
    assert_refused(correct("-o", "out.mseed", "--table", "raw/0.XX.BS1..HJE"), "holds a recording", "--table")
    assert_refused(correct("-o", "out.mseed", "--table", "c.toml"), "also an input")
    assert_refused(correct("-o", "out.csv", "--table", "out.csv"), "both name")
    assert_refused(correct("-o", "out.mseed", "--figure", "nowhere/a.png"), "no folder")


def test_the_figure_shows_the_record_before_and_after_with_sigma_and_flags(correct, monkeypatch):
    drawn, stream, start = {}, record(0), obspy.UTCDateTime(ns=START_NS)
    monkeypatch.setattr(figure, "save", lambda picture, path: drawn.update({path.name: picture}))
    stream.copy().cutout(start + 70, start + 71).write("gap.mseed", format="MSEED")
    result = correct("-o", "out.mseed", "--sigma", "--figure", "a.png", source="gap.mseed")
    assert len(result.stderr.splitlines()) == len(set(result.stderr.splitlines()))
    panels = {panel.get_ylabel().rsplit("\n", 1)[0]: panel for panel in drawn["a.png"].axes}
    raw_m_s2 = stream[3].data - stream[3].data[:500].mean()
    plain_m = cumulative_trapezoid(cumulative_trapezoid(raw_m_s2, dx=0.02, initial=0), dx=0.02)[-1]
    assert panels["Displacement,\nbefore"].lines[0].get_ydata()[-1] == pytest.approx(plain_m, rel=1e-3)
    after, (east,) = panels["Displacement,\nafter"], rt6c.read("out.mseed").select(channel="?XE")
    assert after.lines[0].get_ydata()[-1] == pytest.approx(1e3 * east.data[-1])
    band, flags = after.collections
    edge = band.get_paths()[0].vertices
    assert np.ptp(edge[edge[:, 0] == 80, 1]) == pytest.approx(4e3 * east.stats.sigma[-1])
    assert flags.get_paths()[0].vertices[:, 0].min() == pytest.approx(70.02)
    assert "gap" in flags.get_label() and not after.patches

    stream.cutout(start + 50, start + 60).write("gap.mseed", format="MSEED")
    correct("-o", "out.mseed", "--figure", "b.png", source="gap.mseed")
    for panel in drawn["b.png"].axes:
        (blank,) = panel.patches
        assert blank.get_patch_transform().transform(blank.get_path().vertices)[:, 0].min() == 50


def test_each_record_gets_a_figure_on_the_axes_of_the_output(correct, tmp_path):
    assert (
        correct("-o", "out.mseed", "--end", "2024-04-03T00:07", "--rotate", "sts2", "--figure", "a.svg").exit_code == 0
    )
    assert sorted(path.name for path in tmp_path.glob("a.*")) == [f"a.XX.BS1.{at}.svg" for at in STAMPS[:2]]


def test_a_sketch_keeps_every_extreme_in_few_points():
    values, sketch = np.random.default_rng(0).normal(size=(200_000, 3)), Sketch()
    values[[7, 150_000], 1] = 50, -60
    for first in range(0, len(values), 8000):
        sketch.add(np.arange(first, first + 8000) / 100, values[first : first + 8000])
    times_s, north = sketch.lines()[1]
    assert len(north) < 7000 and (np.diff(times_s) > 0).all()
    assert (times_s[north.argmax()], north.max(), times_s[north.argmin()], north.min()) == (0.07, 50, 1500, -60)
