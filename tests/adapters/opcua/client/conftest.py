import logging

import pytest

from tests.peers import node_opcua
from tests.peers.plc import Plc
from tests.peers.relay import Relay
from thermofuse_adapters import write_back, write_lanes
from thermofuse_adapters.opcua.client import adapter, output_nodes
from thermofuse_adapters.opcua.client.connection import session
from thermofuse_adapters.opcua.client.reading import (
    audit,
    inputs,
    monitored_items,
    polling,
    subscription,
)


@pytest.fixture(autouse=True)
def _quick_timers(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "thermofuse_adapters")
    monkeypatch.setattr(monitored_items, "RETRY_EVERY", 0.1)
    monkeypatch.setattr(output_nodes, "RETRY_EVERY", 0.1)
    monkeypatch.setattr(polling, "RETRY_EVERY", 0.1)
    monkeypatch.setattr(write_back, "_REFRESH_EVERY", 0.2)
    monkeypatch.setattr(write_lanes, "MIN_PATIENCE", 0.2)
    monkeypatch.setattr(inputs, "_CONFIRM_EVERY", 0.15)
    monkeypatch.setattr(subscription, "_KEEP_ALIVE", 0.2)
    monkeypatch.setattr(session, "PULSE", 0.2)
    monkeypatch.setattr(audit, "_GRACE", 0.7)
    monkeypatch.setattr(adapter, "_FIRST_WAIT", 0.02)
    monkeypatch.setattr(adapter, "_LONGEST_WAIT", 0.2)


@pytest.fixture
async def plc():
    outputs = {"PV": {"type": "Float"}, "Ok": False, "Beat": {"type": "Int16"}}
    async with Plc({"A": 20.0, "B": 21.0, "C": 22.0, **outputs}) as plc:
        yield plc


@pytest.fixture
def relay(plc):
    with Relay(plc.port) as relay:
        yield relay


@pytest.fixture(scope="session")
def node_plc(tmp_path_factory):
    """A strict PLC with many tags, which allows 100 operations in a call."""
    node_opcua.require()
    nodes = {f"T{i}": 20.0 + i for i in range(300)} | {f"PV{i}": 0.0 for i in range(300)}
    nodes |= {"Count": 0.0, "Ok": False, "Beat": {"type": "UInt16"}}
    nodes |= {"Single": {"type": "Float", "value": 70.5, "unit": "°F"}}
    with node_opcua.NodePlc(tmp_path_factory.mktemp("plc"), nodes, limit=100, secure=True) as plc:
        plc.count("Count", 0.05)
        yield plc
