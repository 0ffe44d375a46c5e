"""A test's way to the adapters that a host makes, and through their ports to the host."""

from contextlib import contextmanager
from unittest.mock import patch

from thermofuse import Adapter


@contextmanager
def made_adapters():
    """The latest adapter of each connection, by name."""
    made, make = {}, Adapter.__init__

    def noting(adapter, settings, port):
        make(adapter, settings, port)
        made[port.name] = adapter

    with patch.object(Adapter, "__init__", noting):
        yield made
