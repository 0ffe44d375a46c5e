"""The one place that compiles, caches and warms numba code."""
