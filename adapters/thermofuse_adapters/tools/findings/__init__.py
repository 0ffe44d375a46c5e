"""What a record shows unaided: its temperatures, its groups, and which sensor is at fault."""
