from pathlib import Path

import click

from rt6c.cli.arguments import PATH, config_argument
from rt6c.core.errors import Rt6cError
from rt6c.core.limits import MAX_RATE_HZ, MIN_RATE_HZ
from rt6c.station.config import Encoding
from rt6c.system.atomic import refuse_overwriting


@click.command("stationxml")
@config_argument
@click.option("-o", "--output", type=PATH, required=True, help="The StationXML file to write.")
@click.option("--station", metavar="NET.STA", help="Only this station.")
@click.option("--rate", type=float, metavar="HZ", help="The output's sampling rate, where no inventory gives it.")
@click.option(
    "--position",
    type=(float, float, float),
    metavar="LAT LON ELEVATION_M",
    help="The station's position, where no inventory gives it.",
)
@click.option(
    "--encoding",
    type=click.Choice(["float64", "steim2"]),
    help="The samples' encoding. The default is that of [archive] and [datalink].",
)
def command(
    config: Path,
    output: Path,
    station: str | None,
    rate: float | None,
    position: tuple[float, float, float] | None,
    encoding: Encoding | None,
) -> None:
    """Write StationXML for the corrected channels."""
    from rt6c.sinks.stationxml import Position, write_stationxml
    from rt6c.station.inventory import inventory_files
    from rt6c.station.load import load_config

    if rate is not None and not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise Rt6cError(f"--rate {rate:g} is not between {MIN_RATE_HZ:g} and {MAX_RATE_HZ:g} Hz")
    if position and not (abs(position[0]) <= 90 and abs(position[1]) <= 180 and abs(position[2]) <= 20_000):
        raise Rt6cError("--position takes a latitude within ±90°, a longitude within ±180° and an elevation in metres")
    settings = load_config(config)
    stations, used = settings.station, {each.encoding for each in (settings.archive, settings.datalink) if each}
    if encoding is None and len(used) > 1:
        raise Rt6cError("[archive] and [datalink] have different encodings: choose the one to describe with --encoding")
    encoding = encoding or next(iter(used), "float64")
    chosen = [each for each in stations if station is None or each.id == station.upper()]
    if not chosen:
        raise Rt6cError(f"{config} has no station {station!r}, only {', '.join(each.id for each in stations[:10])}")
    refuse_overwriting(output, [config, *inventory_files(stations)])
    sigma = bool(settings.archive and settings.archive.sigma)
    count = write_stationxml(output, chosen, rate, Position(*position) if position else None, encoding, sigma)
    click.echo(f"wrote {count} channels of {len(chosen)} station(s) to {output}, for {encoding} samples")
