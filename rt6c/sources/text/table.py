"""The cells of a table of numbers, however it was saved."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rt6c.core.conventions import Floats
from rt6c.core.errors import Rt6cError
from rt6c.system.blobs import Blob
from rt6c.system.text import decode_pieces

SPACES = " "
Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_SEPARATORS = ("\t", ";", "|", SPACES, ",")  # the comma last, since it may be the decimal mark
_HEAD_LINES, _SAMPLED_LINES = 600, 40
_LONGEST_LINE = 2**13
_COMMENTS = ("#", "%", "//")
_PADDING = " \t\xa0\u200b\ufeff\x1a"
_BLANKS = {"", "-", "–", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+−]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_TIME = re.compile(r"[\w ,./-]{0,24}\d:\d\d?([:.,]\d+)*[\w :+-]{0,16}|\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d{8}[T_][\d.]+Z?")
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d+(?![\d.]*\.\d+\.))")
_OWN_OUTPUT = re.compile(r"station,(time,rate_._rad_s,.*,flags\n|start,end,samples,flagged,flags,pga_)")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_NOT_TEXT = re.compile(r"[\x00-\x08]")


@dataclass(frozen=True)
class Table:
    blob: Blob
    encoding: str
    separator: str
    width: int
    preamble: list[str]
    """The lines above the first row of numbers."""

    def rows(self, skipped_lines: int) -> Iterator[Row]:
        """Those below some lines, but for comments and empty ones."""
        for number, line in islice(enumerate(_lines(self.blob, self.encoding), 1), skipped_lines, None):
            if any(cells := split(line, self.separator)) and not is_comment(cells[0]):
                yield number, cells


def find_table(blob: Blob) -> Table | None:
    """None if the file is not text, has no rows of numbers, or is rt6c's own output."""
    encoding = "utf-8"
    try:
        beginning = "\n".join(islice(_lines(blob, "latin-1"), 20))
        if _NOT_TEXT.search(beginning) or _OWN_OUTPUT.match(beginning):
            return None
        try:
            for _ in decode_pieces(blob.pieces(), blob.name):
                pass
        except Rt6cError:
            encoding = "latin-1"  # code pages agree on digits and plain letters, and an unknown unit is not trusted
        head = list(islice(_lines(blob, encoding), _HEAD_LINES))
    except Rt6cError:
        return None
    sample = [line for line in head if any(map(str.isdigit, line)) and not is_comment(line)][-_SAMPLED_LINES:]
    separator = max(_SEPARATORS, key=lambda each: sum(max(_fit(line, each), 0) for line in sample))
    widths = Counter(len(split(line, separator)) for line in sample if _fit(line, separator) > 0)
    if not widths:
        return None
    width = widths.most_common(1)[0][0]

    def is_row(line: str) -> bool:
        cells = split(line, separator)
        return len(cells) >= width and _fit(line, separator) > 0 and (width == 1 or sum(map(bool, cells)) > 1)

    first = next((number for number, line in enumerate(head) if is_row(line) and not is_comment(line)), None)
    return None if first is None else Table(blob, encoding, separator, width, head[:first])


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        # In fixed columns, a minus sign may be all that parts two numbers.
        return (_TOUCHING.sub(" ", line) if "-" in line else line).replace('"', " ").strip(_PADDING).split()
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip(_PADDING) for cell in cells]


def is_comment(text: str) -> bool:
    return text.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(text)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


class Numbers:
    """Reads the cells of one file, which must keep to one decimal mark."""

    def __init__(self) -> None:
        self._marks: dict[str, int] = {}

    def read(self, cells: Sequence[str], lines: Sequence[int], what: str) -> Floats:
        """NaN for a cell that is empty, or says that it is."""
        joined = "\n".join(cells)
        for mark in ".,":
            # A number with an exponent has no mark between thousands.
            if mark not in self._marks and (found := re.search(rf"[{mark}]\d*$", joined, re.MULTILINE)):
                self._marks[mark] = lines[joined.count("\n", 0, found.start())]
        try:
            values = np.array(joined.replace(",", ".").replace("_", "?").split("\n"), np.float64)
        except ValueError:
            values = np.array([_number(cell, line, what) for line, cell in zip(lines, cells, strict=True)])
        if len(self._marks) > 1:
            raise Rt6cError(
                f"line {self._marks['.']} has a point in a number and line {self._marks[',']} a comma: "
                "use one decimal mark, and none between thousands"
            )
        return values


def _number(cell: str, line: int, what: str) -> float:
    if cell.lower() in _BLANKS:
        return np.nan
    if not is_number(cell):
        raise Rt6cError(f"line {line}: {cell[:40]!r} in {what} is not a number: correct it, or begin the line with #")
    return float(cell.lower().replace(",", ".").replace("−", "-").replace("d", "e"))


def _fit(line: str, separator: str) -> int:
    """How many more of a line's cells hold a value than hold something else."""
    cells = split(line, separator)
    # Two whole numbers beside a comma are one number.
    if (separator != SPACES and len(cells) == 1) or (separator == "," and is_number(line.strip())):
        return 0
    return sum(2 if is_number(cell) or _TIME.fullmatch(cell) else -2 * (cell.lower() not in _BLANKS) for cell in cells)


def _lines(blob: Blob, encoding: str) -> Iterator[str]:
    rest = ""
    for piece in decode_pieces(blob.pieces(), blob.name, encoding):
        *lines, rest = (rest + piece).split("\n")
        if max(map(len, [rest, *lines])) > _LONGEST_LINE:
            raise Rt6cError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
        yield from lines
    yield rest
