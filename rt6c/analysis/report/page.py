"""The report as one HTML file that needs nothing beside it."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from rt6c.analysis.canvas import COMPONENTS, DPI
from rt6c.analysis.report.benefit import changes
from rt6c.analysis.report.comparison import Comparison, GyroTilt, gyro_tilt
from rt6c.analysis.report.figures import noise_figure, outcome_figure, series_figure, sweep_figure, tilt_figure
from rt6c.analysis.report.outcome import Outcome, describe_outcome, with_sigma
from rt6c.analysis.report.record import Report
from rt6c.analysis.report.schemes import BANDS, QUANTITIES, SCHEMES, BandName, SchemeRuns
from rt6c.analysis.report.tilt import StaticTilt, describe_installation
from rt6c.analysis.report.verdict import BAND_TITLES, Verdict, format_percent

_PAPER_NAMES = {
    "demean": "rot.",
    "attitude": "attitude error rc.",
    "spin": "rot. + spin rc.",
    "eq7": "attitude error + spin rc.",
    "strapdown": "–",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd } h3 { margin: 0 }
p { max-width: 48rem } img { width: 100%; min-width: 58rem; height: auto } .about, footer, .narrow { color: #595959 }
@media (min-width: 60rem) { .narrow { display: none } }
.verdicts { display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 1rem }
.verdicts section, .note { padding: .8rem 1rem; border-left: 4px solid #9a9a9a; background: #f6f6f6 }
.verdicts .helps { border-color: #0072b2 } .verdicts .harms { border-color: #d55e00 }
.verdicts .mixed { border-color: #e69f00 }
.verdicts p { margin: .5rem 0 0 } .note { border-color: #e69f00; background: #fdf3d8; max-width: none }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #e4e4e4; white-space: nowrap }
th:first-child { text-align: left; padding-left: 0 } th[colspan] { text-align: center }
"""


def render_page(report: Report) -> str:
    runs, comparison = report.runs, report.comparison
    title = escape(f"Does the correction matter at {report.station}?")
    parts = [
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f'<style>{_STYLE}</style></head><body><h1>{title}</h1><p class="about">{escape(report.about)}</p>',
        '<div class="verdicts">',
        *(_verdict(band, comparison.verdict[band]) for band in BANDS),
        "</div>",
        *(f'<p class="note">{escape(note)}</p>' for note in report.notes),
        '<p class="narrow">Figures and tables keep a readable size: scroll them sideways.</p>',
        "<h2>What <code>rt6c correct</code> gives</h2>",
        f"<p>{escape(' '.join(describe_outcome(report.outcome)))}</p>",
        _image(outcome_figure(report.curves, len(runs.demeaned) / runs.rate_hz), "The output of rt6c correct"),
        "<h2>Beside the papers' methods</h2>",
        "<p>These take a fixed baseline and track no drift, so any error of a sensor grows in their displacement. "
        "Their figures are means over the last 30% of the record, and <code>rt6c correct</code>'s are its last "
        "sample. The azimuth is that of the side that rose.</p>",
        _tilt_table(report),
        "<p>A lasting tilt leaves a step in acceleration, and so a ramp in velocity. The two sensors should "
        f"agree on it. {escape(describe_installation(comparison.static_tilt))}</p>",
        _image(tilt_figure(runs, report.curves), "Velocity with the fitted ramp, and displacement by each method"),
        "<h2>Gyro noise</h2>",
        f"<p>The horizontal gyros show {comparison.gyro_noise_rad_s_rthz:.2g} rad/s/√Hz during the baseline. "
        "Where the orange line lies on the dashed one, the correction is only noise; that does harm where "
        "both are above the observed level.</p>",
        _image(noise_figure(runs, comparison), "Spectra of the acceleration, the correction and gyro noise"),
    ]
    for band in BANDS:
        parts += [
            f"<h2>{BAND_TITLES[band]}</h2>",
            "<p>The largest change as a share of the uncorrected peak (Eq. 10). Angles are compared with "
            "<code>demean</code>, the rest with the observed record less its baseline. The angle under "
            "<code>strapdown</code> also differs by the half sample that the paper's schemes lag.</p>"
            if band == "high"
            else "<p>The same measures. The observed displacement drifts with any lasting tilt.</p>",
            _errors_table(runs, comparison, band),
            "<p>A change in brackets is no gain: the component grows, or gyro noise and drift explain it.</p>",
            _image(series_figure(runs, band), f"{BAND_TITLES[band]}: what each scheme changes, against time"),
        ]
    parts += [
        "<h2>A larger event, another latitude</h2>",
        "<p>The attitude error in percent grows with the rotation; the spin error depends on latitude instead.</p>",
        _image(sweep_figure(comparison), "Attitude and spin error against total angle and latitude"),
        "<footer><p>Made by rt6c. Methods: Rossi et al. (2025); Pillet and Virieux (2007).</p></footer>",
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _verdict(band: BandName, verdict: Verdict) -> str:
    helps = verdict.correct_acceleration or verdict.correct_rotation
    grows = any(
        change.effect in ("grows", "gyro_error") and (change.left_percent or 0) > 100 for change in verdict.components
    )
    if verdict.gyro_noise_harms or (grows and not verdict.correct_acceleration):
        kind = "harms"
    else:
        kind = "mixed" if grows else "helps" if helps else "neutral"
    sentences = "".join(f"<p>{escape(text)}</p>" for text in (verdict.acceleration, verdict.rotation))
    return f'<section class="{kind}"><h3>{BAND_TITLES[band]}</h3>{sentences}</section>'


def _errors_table(runs: SchemeRuns, comparison: Comparison, band: BandName) -> str:
    groups = "".join(f'<th colspan="3">{quantity.capitalize()}</th>' for quantity in QUANTITIES)
    rows = []
    for scheme in SCHEMES:
        angles = comparison.error_percent["angle"].get(scheme)
        cells = [format_percent(percent) for percent in (angles[band] if angles else [None] * 3)]
        for quantity in QUANTITIES[1:]:
            for change in changes(runs, band, scheme, quantity):
                text = format_percent(change.peak_percent)
                cells.append(text if change.effect in ("helps", "negligible") else f"({text})")
        rows.append([scheme, _PAPER_NAMES[scheme], *cells])
    return _table(["Scheme", "In the paper", *COMPONENTS * 3], rows, f'<tr><td colspan="2"></td>{groups}</tr>')


def _tilt_table(report: Report) -> str:
    def row(
        name: str, tilt: Outcome | StaticTilt | GyroTilt, sigmas: Sequence[float | None] = (None,) * 4
    ) -> list[str]:
        offsets = [f"{text} m" for text in map(with_sigma, tilt.offset_m or (), sigmas[1:])] or ["–"] * 3
        return [name, f"{with_sigma(tilt.tilt_rad, sigmas[0])} rad", f"{tilt.azimuth_deg:.0f}°", *offsets]

    outcome = report.outcome
    rows = [
        row("rt6c correct", outcome, (outcome.tilt_sigma_rad, *(outcome.offset_sigma_m or (None,) * 3))),
        *(row(f"Gyro, {scheme}", gyro_tilt(report.runs, scheme)) for scheme in SCHEMES),
        row("Acceleration step", report.comparison.static_tilt),
    ]
    return _table(["From", "Tilt", "Azimuth", *(f"Offset {name.lower()}" for name in COMPONENTS)], rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], above: str = "") -> str:
    head = "".join(f'<th scope="col">{heading}</th>' for heading in headings)
    body = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>' for name, *cells in rows
    )
    return f'<div class="scroll"><table><thead>{above}<tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<div class="scroll"><img alt="{description}" src="{source}"></div>'
