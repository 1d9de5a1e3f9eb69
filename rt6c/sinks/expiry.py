"""Removing old day files from an archive that other programs may share."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path

from rt6c.core.block import LOCATION, SIGMA_LOCATION

_CHANNEL = rf"\w+\.\w+\.({LOCATION}\.[FCHBMLV][JNAHX]|{SIGMA_LOCATION}\.[FCHBMLV][AX])[ENZ]"
_NAME = re.compile(rf"(?P<channel>{_CHANNEL})\.D\.(?P<year>\d{{4}})\.(?P<day>\d{{3}})")


def expired_files(root: Path, stations: Iterable[str], before: date) -> Iterator[Path]:
    """The day files that rt6c writes for these stations, of the days before a date. Links are left out."""
    for station in stations:
        network, code = station.split(".")
        for path in root.glob(f"[12][0-9][0-9][0-9]/{network}/{code}/???.D/{station}.*"):
            if not (name := _NAME.fullmatch(path.name)) or path.is_symlink() or not path.is_file():
                continue
            in_place = (path.parents[3].name, path.parent.name) == (name["year"], f"{name['channel'][-3:]}.D")
            if in_place and date(int(name["year"]), 1, 1) + timedelta(days=int(name["day"]) - 1) < before:
                yield path
