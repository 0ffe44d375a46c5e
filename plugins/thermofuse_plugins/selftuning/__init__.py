"""The steps behind the `auto` estimator and the `auto` fusion."""
