"""The maths, compiled with numba: arrays in, arrays out."""
