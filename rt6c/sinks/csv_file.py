"""Corrected blocks as one CSV file, with a row for each sample."""

import re
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np

from rt6c.core.block import COLUMNS, DISPLACEMENT_COLUMNS, UNITS, Block
from rt6c.core.conventions import NS_PER_S
from rt6c.system.atomic import replacing

_NUMBER_OR_DATE = re.compile(r"\d+\.(\d*(E\d+)?|(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC).*)")


def write_csv(path: Path, blocks: Iterable[Block], *, displacement: bool) -> None:
    """With `displacement` there are columns for it, which a station that has none leaves empty."""
    with replacing(path) as file:
        width = 0
        for block in blocks:
            if not width:
                columns = block.columns
                if displacement and len(columns) == len(COLUMNS):
                    columns += tuple(name[:-1] + columns[k % 3][-1] for k, name in enumerate(DISPLACEMENT_COLUMNS))
                width = len(columns)
                file.write(",".join(["station", "time", *map(_heading, columns), "flags\n"]).encode())
            file.write(_rows(block, width))


def _heading(column: str) -> str:
    return f"{column}_{UNITS[column.rsplit('_', 1)[0]].replace('/', '_').replace('^', '')}"


def _rows(block: Block, width: int) -> bytes:
    # A spreadsheet would make 12.5 of the station 12.50.
    station = ("'" * bool(_NUMBER_OR_DATE.fullmatch(block.station)) + block.station).encode()
    ending = ("," * (width - len(block.columns) + 1) + " ".join(block.flags)).encode()
    times_ns = block.start_ns + np.round(np.arange(len(block.data)) * (NS_PER_S / block.rate_hz)).astype(np.int64)
    times = ((times_ns + 500) // 1000).astype("datetime64[us]").astype("S26").tolist()
    # JSON has the shortest digits that give each number back, and its encoder is many times faster than `repr`.
    values = msgspec.json.encode(block.data.tolist())[2:-2].replace(b"null", b"").split(b"],[")
    return b"".join(b"%b,%bZ,%b%b\n" % (station, time, row, ending) for time, row in zip(times, values, strict=True))
