"""Print each block's peak northward acceleration: python subscribe.py tcp://127.0.0.1:5556"""

import sys

from rt6c import Subscriber

with Subscriber(sys.argv[1]) as blocks:
    for block in blocks:
        print(block.station, block.seq, block.start_ns, abs(block["acc_n"]).max(), *block.flags, flush=True)
