"""`rt6c bench`: latency and capacity over real sockets, beside two baselines."""
