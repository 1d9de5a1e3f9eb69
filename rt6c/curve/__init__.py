"""ZeroMQ CURVE: keys, and what each end does about a handshake."""
