"""The long-running process: threads, shutdown, checkpoints and monitoring."""
