"""The outside world: OPC UA, InfluxDB, files, the dashboard and a simulated plant."""
