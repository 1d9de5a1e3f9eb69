"""Where the `rt6c` command begins."""

import signal
import sys


def main() -> None:
    # Until the service has its handler, SIGHUP would end it, and systemd would take that for a clean stop.
    if sys.argv[1:2] == ["run"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from rt6c import cli

    cli.main()


if __name__ == "__main__":
    main()
