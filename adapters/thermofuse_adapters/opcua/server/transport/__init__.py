"""From bytes on a socket to requests, and back."""
