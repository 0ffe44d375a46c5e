"""Fits the constants of `auto` to random simulated records."""
