"""The live host under load. `python -m benchmarks.live --help` lists the runs."""
