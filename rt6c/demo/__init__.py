"""`rt6c demo`: a simulated earthquake sent through the real service on loopback."""
