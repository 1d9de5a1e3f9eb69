"""The figure of `rt6c array`: the stations, the beam's power by slowness, and the traces."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rt6c.analysis.array.beam import BeamMap
from rt6c.analysis.array.record import ArrayRecord
from rt6c.analysis.array.survey import ArraySurvey
from rt6c.analysis.canvas import BLUE, COMPONENTS, INK, RED, new_figure, prefixed, tidy
from rt6c.analysis.thinning import thinned
from rt6c.core.conventions import Floats, format_time


def array_figure(survey: ArraySurvey, record: ArrayRecord, beam_map: BeamMap, rotation_rad_s: Floats | None) -> Figure:
    traces = [(f"{record.stations[0]}\nup", "m/s", record.velocity_m_s[:, 0, 2], INK)]
    if rotation_rad_s is not None:
        traces += [(f"About\n{n.lower()}", "rad/s", v, RED) for n, v in zip(COMPONENTS, rotation_rad_s.T, strict=True)]
    low_hz, high_hz = survey.band_hz
    figure = new_figure(5.2 + 1.3 * len(traces), f"{len(record.stations)} stations, {low_hz:g} to {high_hz:g} Hz")
    grid = figure.add_gridspec(1 + len(traces), 2, height_ratios=[4] + [1] * len(traces))
    _stations(figure.add_subplot(grid[0, 0]), survey, record)
    _beam(figure, figure.add_subplot(grid[0, 1]), survey, beam_map)
    for row, (name, unit, values, colour) in enumerate(traces, 1):
        panel, (factor, unit) = figure.add_subplot(grid[row, :]), prefixed(unit, values)
        panel.plot(*thinned(values * factor, record.rate_hz), color=colour, lw=0.6)
        panel.set_ylabel(f"{name} ({unit})", parse_math=False)
        panel.set_xlim(0, len(values) / record.rate_hz)
    panel.set_xlabel(f"Seconds from {format_time(record.start_ns)}")
    return tidy(figure)


def _stations(panel: Axes, survey: ArraySurvey, record: ArrayRecord) -> None:
    factor, unit = (1e-3, "km") if survey.aperture_m > 3000 else (1.0, "m")
    east, north = record.positions_m[:, :2].T * factor
    panel.scatter(east, north, 40, BLUE, marker="^")
    for name, place in zip(record.stations, zip(east, north, strict=True), strict=True):
        panel.annotate(name.split(".", 1)[1], place, (5, 2), textcoords="offset points", fontsize=8, parse_math=False)
    low_hz, high_hz = survey.allowed_band_hz
    title = f"Aperture {survey.aperture_m * factor:.3g} {unit}: rotation from {low_hz:.2g} to {high_hz:.2g} Hz"
    panel.set_title(title, loc="left", fontsize=9)
    panel.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})", aspect="equal", adjustable="datalim")


def _beam(figure: Figure, panel: Axes, survey: ArraySurvey, beam_map: BeamMap) -> None:
    beam, most = survey.beam, beam_map.slowness_s_km[-1]
    image = panel.imshow(beam_map.power.T, "viridis", origin="lower", extent=(-most, most, -most, most))
    figure.colorbar(image, ax=panel, label="Relative power")
    angle_rad = math.radians(beam.backazimuth_deg)
    east, north = beam.slowness_s_km * np.array([math.sin(angle_rad), math.cos(angle_rad)])
    panel.plot([0, east], [0, north], color=RED, lw=1, marker="o", mfc="none", ms=12, markevery=[1])
    shown = min(most, max(3 * beam.slowness_s_km, most / 10))
    panel.set(xlim=(-shown, shown), ylim=(-shown, shown), xlabel="East (s/km)", ylabel="North (s/km)")
    panel.set_title(f"From {beam.backazimuth_deg:.1f}°, at {beam.slowness_s_km:.3g} s/km", loc="left", fontsize=9)
