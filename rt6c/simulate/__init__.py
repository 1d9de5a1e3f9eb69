"""Motion with known truth, and a SeedLink server to replay it. Nothing here uses the kernels it checks."""
