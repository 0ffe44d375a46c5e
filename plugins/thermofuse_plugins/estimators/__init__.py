"""Filters for one sensor."""
