"""`archive.keep_days`."""

from datetime import UTC, datetime, timedelta

import pytest

from rt6c.sinks.archive import ArchiveSink
from rt6c.station.load import parse_config
from tests.support.station import table


def day_file(root, channel, age_days, suffix=""):
    day, (network, station, _, code) = datetime.now(UTC) - timedelta(days=age_days), channel.split(".")
    path = root / f"{day:%Y}/{network}/{station}/{code}.D/{channel}.D.{day:%Y.%j}{suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"data")
    return path


@pytest.mark.parametrize("keys", [{}, {"keep_days": 3}])
def test_only_the_services_own_old_day_files_go(tmp_path, keys):
    old = [day_file(tmp_path, f"XX.BS1.RC.{code}", age) for code in ("HNZ", "BXE") for age in (4, 400)]
    kept = [day_file(tmp_path, "XX.BS1.RC.HNZ", age) for age in (-2, 0, 2)]
    others = ("XX.BS1..HNZ", "XX.BS1.00.HJZ", "XX.BS1.RC.LOG", "XX.BS10.RC.HNZ", "YY.BS1.RC.HNZ")
    kept += [
        *(day_file(tmp_path, channel, 400) for channel in others),
        day_file(tmp_path, "XX.BS1.RC.HNZ", 400, ".bak"),
    ]
    (link := day_file(tmp_path, "XX.BS1.RC.HNE", 400)).unlink()
    link.symlink_to(kept[0])

    config = parse_config(table() | {"archive": {"path": "."} | keys}, tmp_path)
    (sink := ArchiveSink(config.archive)).watch(config)
    sink.write([])
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == {*kept, link, *([] if keys else old)}
