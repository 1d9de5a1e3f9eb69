"""The look that all figures share, and saving them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rt6c.core.conventions import Floats
from rt6c.system.atomic import replacing

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, ORANGE, PINK, GREY, INK = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#9a9a9a", "#222222",
)  # fmt: skip
COMPONENTS = ("East", "North", "Up")
DPI = 130


def new_figure(height_in: float, title: str = "") -> Figure:
    figure = Figure(figsize=(11, height_in), layout="constrained")
    if title:
        figure.suptitle(
            title, x=0.01, ha="left", fontsize=10 if "\n" in title else 12, fontweight="bold", parse_math=False
        )
    return figure


def tidy(figure: Figure) -> Figure:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.grid(color="#ececec", linewidth=0.6)
        panel.set_axisbelow(True)
        for label in (panel.xaxis.label, panel.yaxis.label):
            label.set_fontsize(9)
        panel.yaxis.get_offset_text().set_fontsize(8)
    figure.align_ylabels()
    return figure


def legend_below(figure: Figure, *panels: Axes) -> None:
    entries = {
        label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False, fontsize=9)


def prefixed(unit: str, *series: Floats) -> tuple[float, str]:
    """A factor that makes the peak of these series a readable number, and the unit that goes with it."""
    peak = max(float(np.abs(values).max()) for values in series)
    for factor, prefix in ((1.0, ""), (1e3, "m"), (1e6, "µ")):
        if peak * factor >= 0.5:
            return factor, prefix + unit
    return 1e9, "n" + unit


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=DPI)
