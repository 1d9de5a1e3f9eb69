"""`rt6c report` shows what `rt6c correct` gives."""

import numpy as np
import obspy
import pytest

from rt6c.analysis.report import page
from tests.analysis.stations import run_json
from tests.support.command import rt6c_command
from tests.support.station import measure, table, to_columns, to_stream, write_config


def files(folder, body, **correction):
    to_stream(body, rate_hz=20).write(folder / "in.mseed")
    return write_config(folder / "c.toml", table(**correction)), folder / "in.mseed"


def written(folder, arguments, code, piece=0):
    rt6c_command("correct", *arguments, "-o", folder / "out.mseed")
    stream = obspy.read(folder / "out.mseed").merge(-1)
    return to_columns([stream.select(channel=f"B{code}{axis}")[piece] for axis in "ENZ"])


@pytest.mark.parametrize("keys", [{"displacement": True}, {"displacement": True, "scheme": "eq7", "drift": "off"}, {}])
def test_the_figures_are_those_of_the_output_file(tmp_path, keys):
    arguments = files(tmp_path, measure(seconds=90, rate_hz=20) * [1, 1, 1, 1.01, 1, 1], **keys)
    shown = run_json("report", *arguments)["corrected"]
    assert shown["angle_rad"] == written(tmp_path, arguments, "A")[-1].tolist()
    assert shown["peak_acceleration_m_s2"] == abs(written(tmp_path, arguments, "N")).max(axis=0).tolist()
    assert shown["offset_m"] == (written(tmp_path, arguments, "X")[-1].tolist() if keys else None)
    # Turning 0.6 mrad about east raises the north side, and -0.8 mrad about north the east side.
    assert (shown["tilt_rad"], shown["azimuth_deg"]) == pytest.approx((1e-3, 53.1), rel=0.03)


def test_the_page_draws_the_longest_piece_of_the_output_and_no_curve_over_another(tmp_path, monkeypatch):
    figures = {}
    monkeypatch.setattr(page, "_image", lambda figure, description: figures.update({description: figure}) or "")
    body = np.vstack([measure(seconds=13, rate_hz=20), np.full((200, 6), np.nan), measure(seconds=90, rate_hz=20)])
    body[:, :3] *= 2
    body[1000:1010, 3] = np.nan
    arguments = files(tmp_path, body, displacement=True)
    result = rt6c_command("report", *arguments, "-o", tmp_path / "page.html")
    output_m = written(tmp_path, arguments, "X", piece=1)

    drawn_m = np.column_stack([panel.lines[0].get_ydata() for panel in figures["The output of rt6c correct"].axes[-3:]])
    np.testing.assert_allclose(drawn_m / drawn_m[-1, 0], output_m / output_m[-1, 0], rtol=1e-12)
    band_s = figures["The output of rt6c correct"].axes[-1].collections[0].get_paths()[0].vertices[:, 0]
    assert band_s.min() > 0 and (np.diff(band_s[: band_s.argmax()]) >= 0).all()
    against_time = [figure for name, figure in figures.items() if name.endswith(("against time", "correct"))]
    assert len(against_time) == 3 and {len(panel.lines) for figure in against_time for panel in figure.axes} == {1}
    assert f"moved by {output_m[-1, 0]:.3g} ± " in " ".join(result.stdout.split())
    assert f"<td>{output_m[-1, 1]:.3g} ± " in (tmp_path / "page.html").read_text()
    warnings = result.stderr.splitlines()
    assert len(set(warnings)) == len(warnings) and "restarting" in result.stderr and "Earth's spin" in result.stderr
