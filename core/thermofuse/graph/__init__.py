"""The engine: events in, estimates out, with no I/O and no clock."""
