"""From the nodes to readings, by subscription or by polling."""
