"""The base classes that plugins derive from, one role a file."""
