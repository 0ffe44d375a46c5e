"""What the live page and the report share: a thinned record of each tag, and how it is drawn."""
