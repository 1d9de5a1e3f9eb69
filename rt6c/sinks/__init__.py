"""Where corrected blocks go: ZeroMQ, miniSEED, DataLink."""
