"""From a signal to the tag's unit."""
