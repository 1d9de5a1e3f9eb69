"""Limits set above real use. Past them rt6c refuses at once instead of degrading."""

MAX_STATIONS = 5000
MAX_CONFIG_BYTES = 8 * 2**20
MAX_INVENTORY_BYTES = 256 * 2**20
MAX_ARCHIVE_FILES = 100_000
UNPACKED_FREELY_BYTES = 256 * 2**20
MAX_UNPACKED_RATIO = 200  # beyond that size; StationXML packs some 50 times, and waveforms far less
MAX_UNPACKED_BYTES = 32 * 2**30
MAX_BUFFER_S = 3600.0
MAX_RECORD_BYTES = 2**16
MAX_RECORD_SAMPLES = 2**17
MIN_RATE_HZ = 0.1
MAX_RATE_HZ = 10_000.0

RECORD_BREAK_NS = 60 * 10**9
"""A longer break in all six channels parts two triggered records."""
