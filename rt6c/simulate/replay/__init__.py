"""A SeedLink 3 server that plays back records."""

from rt6c.simulate.replay.files import read_packets
from rt6c.simulate.replay.packets import Packet, to_packets
from rt6c.simulate.replay.server import ReplayServer

__all__ = ["Packet", "ReplayServer", "read_packets", "to_packets"]
