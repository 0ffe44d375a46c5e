"""What the address space holds: tags, health and the standard nodes."""
