"""A table of events, as a spreadsheet saves it."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rt6c.analysis.events.magnitude import COMPONENTS, MAX_DISTANCE_KM, Component
from rt6c.core.conventions import Floats
from rt6c.core.errors import Rt6cError
from rt6c.station.units import parse_unit
from rt6c.system.text import decode, read_bounded

_MOST_BYTES = 2**24
_HEADINGS = {
    "magnitude": "magnitude|mag|ml|m",
    "distance": "(hypocentral )?distance|hypocentral|r",
    "epicentral": "epicentral( distance)?",
    "depth": "depth",
    "vertical": "(peak )?(vertical|(rate )?z)( peak)?",
    "horizontal": "(peak )?(horizontal|h)( peak)?",
    "east": "(peak )?(east|(rate )?e)( peak)?",
    "north": "(peak )?(north|(rate )?n)( peak)?",
}
_LENGTHS_KM = {"": 1.0, "km": 1.0, "m": 1e-3}
_LIMITS = {"magnitude": (-5, 10), "distance": (0, MAX_DISTANCE_KM), "epicentral": (-1e-9, MAX_DISTANCE_KM)}
_LIMITS |= {"depth": (-10, 800)} | dict.fromkeys(("vertical", "horizontal", "east", "north"), (0, 1))
_BLANKS = {"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_NEEDED = "magnitude, distance_km, and vertical_rad_s or horizontal_rad_s"


class Events(NamedTuple):
    magnitude: Floats
    distance_km: Floats
    peak_rad_s: Floats


def read_events(path: Path) -> tuple[dict[Component, Events], list[str]]:
    """The events of each component that the table has, and notes on the rows that were left out."""
    content = read_bounded(path, _MOST_BYTES)
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise Rt6cError(f"{path} is a workbook: save its sheet as CSV")
    try:
        text = decode(content, path)
    except Rt6cError:
        # Code pages agree on digits and on the headings' letters, and an unknown unit is refused.
        text = decode(content, path, "latin-1")
    try:
        lines, columns = _read_columns(text)
    except (Rt6cError, csv.Error) as error:
        raise Rt6cError(f"{path}: {error}") from error

    if "distance" not in columns:
        columns["distance"] = np.hypot(columns["epicentral"], columns["depth"])
    if "horizontal" not in columns and {"east", "north"} <= columns.keys():
        columns["horizontal"] = np.hypot(columns["east"], columns["north"])
    events, notes = {}, []
    for component in (each for each in COMPONENTS if each in columns and np.isfinite(columns[each]).any()):
        values = np.array([columns[name] for name in ("magnitude", "distance", component)])
        whole = np.isfinite(values).all(axis=0)
        events[component] = Events(*values[:, whole])
        if empty := np.array(lines)[~whole].tolist():
            named = ", ".join(map(str, empty[:10])) + ", ..." * (len(empty) > 10)
            notes.append(f"{path}: the {component} fit leaves out {len(empty)} with an empty cell, on line {named}")
    if not events:
        raise Rt6cError(f"{path} has no peaks below its headings")
    return events, notes


def _read_columns(text: str) -> tuple[list[int], dict[str, Floats]]:
    """The headings tell the delimiter, and where the table begins."""
    for delimiter in "\t;,|":
        rows = _rows(text, delimiter)
        for _, headings in rows:
            if places := _places(headings):
                return _values([row for row in rows if row[1] != headings], places, len(headings))
    raise Rt6cError(f"no line has the headings {_NEEDED}")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip(" \t\xa0\u200b\ufeff") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _places(headings: list[str]) -> dict[str, tuple[int, float]] | None:
    """By quantity, its column and the factor to km or rad/s. None if this is not the line of headings."""
    found: dict[str, list[tuple[int, str]]] = {}
    for column, heading in enumerate(headings):
        words = " ".join(re.split(r"[\s_()\[\]{}#,:-]+|(?<=[a-z]{3})(?=[A-Z])", heading)).strip().lower()
        for quantity, pattern in _HEADINGS.items():
            if match := re.fullmatch(rf"({pattern})([ /]+(in )?(?P<unit>.+))?", words):
                found.setdefault(quantity, []).append((column, match["unit"] or ""))
    peaks = {"vertical", "horizontal"} & found.keys() or {"east", "north"} <= found.keys()
    if not ("magnitude" in found and ("distance" in found or {"epicentral", "depth"} <= found.keys()) and peaks):
        return None
    unused = ({"epicentral", "depth"} if "distance" in found else set()) | (
        {"east", "north"} if "horizontal" in found else set()
    )
    places = {}
    for quantity in (each for each in found if each not in unused):
        known = [(column, factor) for column, unit in found[quantity] if (factor := _factor(quantity, unit))]
        names = " and ".join(repr(headings[column]) for column, _ in known or found[quantity])
        if len(known) > 1:
            raise Rt6cError(f"{names} are both the {quantity}: keep one")
        if not known:
            raise Rt6cError(f"the unit of {names} is unknown: write the headings as {_NEEDED}")
        places[quantity] = known[0]
    return places


def _factor(quantity: str, unit: str) -> float | None:
    if quantity == "magnitude":
        return 1.0 if unit in ("", "ml", "mw") else None
    if quantity in ("distance", "epicentral", "depth"):
        return _LENGTHS_KM.get(unit)
    known = parse_unit(re.sub(" s$", "/s", unit) or "rad/s")
    return known.size_si if known and known.quantity == "rotation rate" else None


def _values(
    rows: list[tuple[int, list[str]]], places: dict[str, tuple[int, float]], width: int
) -> tuple[list[int], dict[str, Floats]]:
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("#") or cells[0].lower() in _BLANKS]
    columns: dict[str, list[float]] = {quantity: [] for quantity in places}
    marks: dict[str, int] = {}
    for line, cells in rows:
        if any(cells[width:]):
            raise Rt6cError(f"line {line} has more cells than the headings: put quotes around any that hold a comma")
        for quantity, (column, factor) in places.items():
            cell = cells[column].lower().replace("−", "-") if column < len(cells) else ""
            columns[quantity].append(math.nan if cell in _BLANKS else _number(cell, quantity, factor, line))
            marks |= {mark: line for mark in ".," if mark in cell and mark not in marks}
    if len(marks) > 1:
        raise Rt6cError(
            f"line {marks['.']} has a point in a number and line {marks[',']} a comma: "
            "use one decimal mark, and none between thousands"
        )
    return [line for line, _ in rows], {quantity: np.array(values) for quantity, values in columns.items()}


def _number(cell: str, quantity: str, factor: float, line: int) -> float:
    if not _NUMBER.fullmatch(cell):
        raise Rt6cError(f"line {line}: the {quantity} {cell[:40]!r} is not a number")
    value, (least, most) = float(cell.replace(",", ".")) * factor, _LIMITS[quantity]
    if not least < value <= most:
        raise Rt6cError(
            f"line {line}: the {quantity} {cell[:40]} is out of range: "
            "check that its digits were saved, and that the heading gives its unit, as in 'vertical (nrad/s)'"
        )
    return value
