"""The figures of `rt6c report`, after Figures 4 to 8 of Rossi et al. (2025)."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import detrend, welch

from rt6c.analysis import canvas
from rt6c.analysis.canvas import COMPONENTS, legend_below, new_figure, prefixed, tidy
from rt6c.analysis.report.comparison import Comparison
from rt6c.analysis.report.digest import Lines, lines_of
from rt6c.analysis.report.outcome import Curves
from rt6c.analysis.report.schemes import BANDS, QUANTITIES, BandName, Quantity, SchemeRuns, SweepPoint
from rt6c.analysis.report.tilt import TAIL_SHARE, remove_step
from rt6c.analysis.report.verdict import BAND_TITLES, THRESHOLDS_RAD
from rt6c.analysis.signals import integrate
from rt6c.core.conventions import GRAVITY_M_S2, Floats

_Row: TypeAlias = tuple[str, Quantity, Lines, str]
"""A label, what is drawn, and its colour."""

_UNITS = {"angle": "rad", "acceleration": "m/s²", "displacement": "m"}
_SHADE = "#fdf3d8"


def outcome_figure(
    curves: Curves,
    length_s: float,
    before: Mapping[Quantity, Lines] | None = None,
    title: str = "",
    turned_axes: Sequence[str] | None = None,
) -> Figure:
    """The output of `rt6c correct`, with its uncertainty and its flags. What there is of `before` is drawn above."""
    rows: list[_Row] = []
    for quantity, lines in curves.lines.items():
        label = quantity.capitalize()
        if before and quantity in before:
            rows.append((f"{label},\nbefore", quantity, before[quantity], canvas.GREY))
        rows.append((f"{label},\nafter" if before else label, quantity, lines, canvas.BLUE))
    figure, panels, factors = _one_curve_a_panel(rows, length_s, 1.9, title, turned_axes or COMPONENTS)
    time_s, *sigmas = curves.sigma_rows.T
    level = not turned_axes or turned_axes[2] == "Z"
    widths = {"angle": [sigmas[0]] * 2 * level, "displacement": sigmas[1:]}
    for (_, quantity, lines, colour), row, factor in zip(rows, panels, factors, strict=True):
        if colour == canvas.GREY:
            continue
        for panel, line, sigma in zip(row, lines, widths.get(quantity, ()), strict=False):
            # The curve sets the scale, or a wide band would flatten it.
            panel.margins(y=0.2)
            panel.set_ylim(panel.get_ylim())
            middle, half = factor * np.interp(time_s, *line), factor * 2 * sigma
            panel.fill_between(time_s, middle - half, middle + half, color=canvas.BLUE, alpha=0.2, lw=0, label="± 2σ")
        for panel in row if curves.flagged_s else ():
            spans = [(start_s, end_s - start_s) for start_s, end_s in curves.flagged_s]
            across = panel.get_xaxis_transform()
            label = f"flagged: {', '.join(curves.flags)}"
            # The edge keeps a span of a few samples visible.
            panel.broken_barh(spans, (0, 1), transform=across, color=_SHADE, lw=1.5, zorder=0, label=label)
    if any(panel.get_legend_handles_labels()[0] for panel in panels[:, 0]):
        legend_below(figure, *panels[:, 0])
    return tidy(figure)


def series_figure(runs: SchemeRuns, band: BandName) -> Figure:
    """The schemes agree to within a line's width, so what each adds is drawn apart from the rest."""
    angles = runs.digests("angle")
    rows: list[_Row] = [
        ("Angle,\ndemean", "angle", angles["demean"][band].lines, canvas.GREY),
        ("attitude −\ndemean", "angle", angles["attitude"][band].change_lines, canvas.GREEN),
        ("spin −\ndemean", "angle", angles["spin"][band].change_lines, canvas.PINK),
    ]
    for quantity in QUANTITIES[1:]:
        observed, corrected = (runs.digests(quantity)[source][band] for source in ("observed", "strapdown"))
        rows.append((f"{quantity.capitalize()},\nobserved", quantity, observed.lines, canvas.GREY))
        if band == "high":
            rows.append(("strapdown −\nobserved", quantity, corrected.change_lines, canvas.ORANGE))
        else:
            rows.append((f"{quantity.capitalize()},\nstrapdown", quantity, corrected.lines, canvas.ORANGE))
    return tidy(_one_curve_a_panel(rows, len(runs.demeaned) / runs.rate_hz, 1.35)[0])


def noise_figure(runs: SchemeRuns, comparison: Comparison) -> Figure:
    figure = new_figure(3.8)
    panel = figure.subplots()
    length = len(runs.demeaned) // 2
    observed, corrected = runs.acceleration_m_s2("observed"), runs.acceleration_m_s2("strapdown")
    for values, label, colour in (
        (observed, "observed", canvas.GREY),
        (corrected, "strapdown", canvas.BLUE),
        (observed - corrected, "what the correction takes off", canvas.ORANGE),
    ):
        (hz, east), (_, north) = (welch(detrend(column), runs.rate_hz, nperseg=length) for column in values.T[:2])
        # Averaged over twentieths of a decade, or the high frequencies would be a solid band.
        bins = np.unique(np.geomspace(1, len(hz) - 1, round(20 * np.log10(len(hz)))).astype(int))
        counts = np.diff(bins, append=len(hz))
        hz, power = (np.add.reduceat(each, bins) / counts for each in (hz, (east + north) / 2))
        panel.plot(hz, np.sqrt(power), color=colour, lw=3.5 if values is observed else 1.1, label=label)
    noise = GRAVITY_M_S2 * comparison.gyro_noise_rad_s_rthz / (2 * np.pi * hz)
    if noise.any():
        panel.plot(hz, noise, color=canvas.INK, lw=1, ls="--", label="gyro noise, g · noise / ω")
    panel.set(xlabel="Frequency (Hz)", ylabel="Horizontal acceleration (m/s²/√Hz)", xscale="log", xmargin=0)
    _logarithmic(panel)
    legend_below(figure, panel)
    return tidy(figure)


def sweep_figure(comparison: Comparison) -> Figure:
    figure = new_figure(7)
    panels = figure.subplots(2, 2)
    for band, (left, right) in zip(BANDS, panels, strict=True):
        scaled, moved = comparison.amplitude_sweep, comparison.latitude_sweep
        _errors(left, [point.total_angle_rad[band] for point in scaled], scaled, band)
        _errors(right, [point.latitude_deg or 0.0 for point in moved], moved, band)
        left.axvline(THRESHOLDS_RAD[band], color=canvas.INK, lw=0.8, ls=":", label="threshold")
        own_rad = comparison.verdict[band].total_angle_rad
        left.axvline(own_rad, color=canvas.ORANGE, lw=4, alpha=0.4, zorder=1, label="this record")
        left.set(xscale="log", xlabel="Total angle (rad)", ylabel="Error in angle (%)")
        right.set(xlabel="Latitude (°)")
        left.set_title(f"{BAND_TITLES[band]}: rotation scaled", loc="left", fontsize=10)
        right.set_title(f"{BAND_TITLES[band]}: station moved", loc="left", fontsize=10)
    legend_below(figure, panels[0, 0])
    return tidy(figure)


def tilt_figure(runs: SchemeRuns, curves: Curves) -> Figure:
    figure = new_figure(5)
    panels = figure.subplots(2, 3, sharex=True)
    velocity = lines_of(integrate(runs.demeaned[:, 3:], runs.rate_hz), runs.rate_hz)
    by_gyro_m = lines_of(runs.displacement_m(runs.acceleration_m_s2("strapdown")), runs.rate_hz)
    tilt, ramps, displacement_m = remove_step(runs.demeaned[:, 3:], runs.rate_hz, runs.baseline_s)
    without_step_m = lines_of(displacement_m, runs.rate_hz)
    paths = [(without_step_m, "step removed", canvas.RED, "--"), (by_gyro_m, "strapdown", canvas.ORANGE, "-.")]
    if "displacement" in curves.lines:
        paths.insert(0, (curves.lines["displacement"], "rt6c correct", canvas.BLUE, "-"))
    (per_m_s, speed_unit), (per_m, length_unit) = _prefixed("m/s", velocity), _prefixed("m", *(p[0] for p in paths))
    end_s = len(runs.demeaned) / runs.rate_hz
    for k, (top, bottom) in enumerate(panels.T):
        top.plot(*_scaled(velocity[k], per_m_s), color=canvas.GREY, lw=1, label="observed")
        ramp_s = np.array([tilt.step_time_s[k], end_s])
        top.plot(
            ramp_s, per_m_s * np.polyval(ramps[:, k], ramp_s), color=canvas.INK, lw=1, ls="--", label="the step's ramp"
        )
        top.axvspan((1 - TAIL_SHARE) * end_s, end_s, color=_SHADE, zorder=0, lw=0, label="fitted")
        top.set_title(COMPONENTS[k], fontsize=10)
        for lines, label, colour, style in paths:
            bottom.plot(*_scaled(lines[k], per_m), style, color=colour, lw=1.1, label=label)
        bottom.set(xlabel="Time (s)", xlim=(0, end_s))
    panels[0, 0].set_ylabel(f"Velocity ({speed_unit})")
    panels[1, 0].set_ylabel(f"Displacement ({length_unit})")
    legend_below(figure, *panels[:, 0])
    return tidy(figure)


def _one_curve_a_panel(
    rows: list[_Row], length_s: float, row_in: float, heading: str = "", axes: Sequence[str] = COMPONENTS
) -> tuple[Figure, Any, list[float]]:
    """Also gives the panels, and the factor by which each row is drawn."""
    figure = new_figure(0.7 + row_in * len(rows), heading)
    panels, factors = figure.subplots(len(rows), 3, sharex=True), []
    for (label, quantity, lines, colour), row in zip(rows, panels, strict=True):
        factor, unit = _prefixed(_UNITS[quantity], lines)
        row[0].set_ylabel(f"{label}\n({unit})")
        factors.append(factor)
        for panel, line in zip(row, lines, strict=True):
            panel.plot(*_scaled(line, factor), color=colour, lw=0.9)
    for title, top, bottom in zip(axes, panels[0], panels[-1], strict=True):
        top.set_title(title, fontsize=10)
        bottom.set(xlabel="Time (s)", xlim=(0, length_s))
    return figure, panels, factors


def _prefixed(unit: str, *series: Lines) -> tuple[float, str]:
    return prefixed(unit, *(values for lines in series for _, values in lines))


def _scaled(line: tuple[Floats, Floats], factor: float) -> tuple[Floats, Floats]:
    time_s, values = line
    return time_s, factor * values


def _errors(panel: Axes, across: list[float], points: tuple[SweepPoint, ...], band: BandName) -> None:
    for name, percents, style in (
        ("attitude", [point.attitude_error_percent[band] for point in points], "-"),
        ("spin", [point.spin_error_percent[band] for point in points], "--"),
    ):
        columns = np.array(percents, dtype=np.float64).T
        for component, column, colour in zip(COMPONENTS, columns, (canvas.BLUE, canvas.RED, canvas.GREEN), strict=True):
            panel.plot(across, column, style, color=colour, lw=1, marker=".", label=f"{name}, {component.lower()}")
    _logarithmic(panel)


def _logarithmic(panel: Axes) -> None:
    if panel.dataLim.y1 > 0:
        panel.set_yscale("log", nonpositive="mask")
