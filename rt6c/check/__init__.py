"""`rt6c check`: a configuration against its metadata and against data."""
