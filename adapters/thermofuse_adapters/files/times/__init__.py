"""From written dates and clocks to UTC."""
