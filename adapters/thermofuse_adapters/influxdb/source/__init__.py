"""Reads series from InfluxDB."""
