"""The floor: TCP in, ZeroMQ out, and nothing computed. Every six packets give a message as large as rt6c's.

Usage: python -m rt6c.bench.relay HOST:PORT ENDPOINT
"""

import socket
import sys

import zmq

_BLOCK_BYTES = 6 * 520


def relay(address: str, endpoint: str) -> None:
    publisher: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)
    publisher.bind(endpoint)
    host, port = address.split(":")
    feed = socket.create_connection((host, int(port)))
    feed.sendall(b"END\r")
    header, payload = b'{"n":114}'.ljust(330), bytes(114 * 9 * 8)
    buffer, pending, send, more = bytearray(2**16), 0, zmq.backend.Socket.send, int(zmq.SNDMORE)
    while count := feed.recv_into(buffer):
        blocks, pending = divmod(pending + count, _BLOCK_BYTES)
        for _ in range(blocks):
            send(publisher, b"data/XX.B0000/", more)
            send(publisher, header, more)
            send(publisher, payload, 0)


if __name__ == "__main__":
    relay(*sys.argv[1:3])
