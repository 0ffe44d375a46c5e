from pathlib import Path

from thermofuse_one_wire.adapter import OneWireAdapter

from thermofuse.testing import check_adapter

DEVICES = Path(__file__).parent.parent / "devices"


def test_it_reads_and_keeps_the_rules_for_adapters():
    reads = [("28-000005e2fdc3", 23.125), ("28-000005e30a17", -10.125)]
    check_adapter(OneWireAdapter, {"folder": DEVICES}, reads=reads)
