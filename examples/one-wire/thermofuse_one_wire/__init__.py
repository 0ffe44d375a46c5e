"""Offers the adapter to thermofuse."""

from thermofuse import hookimpl


@hookimpl
def register_adapters():
    # Imported late, so that `thermofuse --help` stays quick.
    from thermofuse_one_wire.adapter import OneWireAdapter

    return [OneWireAdapter]
