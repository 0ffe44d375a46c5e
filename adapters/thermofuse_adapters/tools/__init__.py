"""What serves people and is no connection: the report, calibration, the demo and charts."""
