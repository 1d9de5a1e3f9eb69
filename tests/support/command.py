"""The `rt6c` command, run inside the test's process."""

import logging

from click.testing import CliRunner

from rt6c.cli import main


def rt6c_command(*arguments):
    root = logging.getLogger()
    handlers = root.handlers.copy()
    try:
        return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    finally:
        root.handlers = handlers  # the command replaces pytest's
        logging.captureWarnings(False)


def assert_refused(result, *words):
    """One message that holds every word, and exit 2."""
    assert result.exit_code == 2, result.output
    (message,) = [line for line in result.stderr.splitlines() if not line.startswith("warning: ")]
    assert all(word in message for word in words), message
