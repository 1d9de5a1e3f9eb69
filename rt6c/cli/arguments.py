"""Arguments that several commands share."""

from pathlib import Path

import click

# Missing files are reported by the code that opens them, in one line.
PATH = click.Path(path_type=Path)

config_argument = click.argument("config", type=PATH)
files_argument = click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
station_option = click.option("--station", metavar="NET.STA", help="The station, if CONFIG has several.")
