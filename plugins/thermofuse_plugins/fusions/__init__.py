"""Ways to make one estimate of several tags."""
