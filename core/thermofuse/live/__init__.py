"""The live host, which feeds the graph from adapters and a real clock."""
