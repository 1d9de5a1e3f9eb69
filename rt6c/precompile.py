"""`python -m rt6c.precompile`: fill numba's cache at install time, so that the first start is quick."""

from rt6c.sinks import miniseed
from rt6c.sources.decoder import Decoder
from rt6c.stream.warm_up import warm_up


def precompile() -> None:
    warm_up()
    Decoder([("XX.XX..HNZ", 0)]).warm_up()
    miniseed.warm_up()


if __name__ == "__main__":
    precompile()
