"""The parts of the `auto` estimator and fusion."""
