"""What a table's columns hold: series, values, units and quality."""
