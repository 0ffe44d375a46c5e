"""The published methods, in simulations of their papers' settings."""
