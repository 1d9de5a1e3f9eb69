"""Methods that answer questions about a record. Each name is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rt6c.analysis.axes import Axes, parse_axes
    from rt6c.analysis.comparison import Comparison, compare_schemes
    from rt6c.analysis.events import find_events
    from rt6c.analysis.magnitude import local_magnitude
    from rt6c.analysis.measure import Event
    from rt6c.analysis.orientation import Orientation, find_orientation
    from rt6c.analysis.tilt import StaticTilt, Tilt, static_tilt, tilt_from_step
    from rt6c.analysis.waves import Waves, estimate_waves

__all__ = [
    "Axes",
    "Comparison",
    "Event",
    "Orientation",
    "StaticTilt",
    "Tilt",
    "Waves",
    "compare_schemes",
    "estimate_waves",
    "find_events",
    "find_orientation",
    "local_magnitude",
    "parse_axes",
    "static_tilt",
    "tilt_from_step",
]

_EXPORTS = {
    "axes": ("Axes", "parse_axes"),
    "comparison": ("Comparison", "compare_schemes"),
    "events": ("find_events",),
    "magnitude": ("local_magnitude",),
    "measure": ("Event",),
    "orientation": ("Orientation", "find_orientation"),
    "tilt": ("StaticTilt", "Tilt", "static_tilt", "tilt_from_step"),
    "waves": ("Waves", "estimate_waves"),
}


def __getattr__(name: str) -> object:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
