"""A standby pair: two hosts that both compute, and a lease in the PLC that says which acts."""
