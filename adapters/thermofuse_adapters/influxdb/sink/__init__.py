"""Writes estimates to InfluxDB, with store and forward."""
