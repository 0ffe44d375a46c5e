"""Random faults against a live host. `python -m benchmarks.soak`."""
