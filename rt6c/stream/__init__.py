"""Rings, alignment, gaps and the per-station processor. No sockets, files, threads or clock."""
