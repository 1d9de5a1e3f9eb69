from pathlib import Path

import click

from rt6c.cli.arguments import config_argument
from rt6c.cli.logs import configure_logging


@click.command("run")
@config_argument
@click.option("--log-json", is_flag=True, help="Log one JSON object per line.")
def command(config: Path, log_json: bool) -> None:
    """Correct live SeedLink data and publish it over ZeroMQ.

    SIGINT or SIGTERM flushes and exits 0. The status is 1 if a thread died, and 2 for a mistake in CONFIG.
    """
    from rt6c.service.process import run_service

    configure_logging("json" if log_json else "plain")
    if not run_service(config):
        raise SystemExit(1)
