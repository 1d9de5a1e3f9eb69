"""Where records come from: SeedLink servers and files."""
