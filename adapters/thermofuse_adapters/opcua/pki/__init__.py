"""Certificates: the host's own, and the peers that it trusts."""
