"""A host that polls Modbus devices quickly."""

from contextlib import asynccontextmanager

from tests.adapters.opcua.client.hosting import Record
from thermofuse import Host, load_config


def config_of(folder, url, tags, **connection):
    """`tags` are tables by name, or only addresses."""
    quick = {"interval": 0.02, "timeout": 10}
    return load_config(
        {
            "state_dir": str(folder / "state"),
            "connections": {"plc": {"type": "modbus", "url": url, **quick, **connection}},
            "defaults": {"from": "plc", "estimator": "none", "fusion": "median"},
            "tags": {n: t if isinstance(t, dict) else {"address": t} for n, t in tags.items()},
        }
    )


def back_to(address, quality=None, heartbeat=None, **keys):
    places = {"address": address, "quality_address": quality, "heartbeat_address": heartbeat}
    return [{"connection": "plc", **{key: at for key, at in places.items() if at}, **keys}]


@asynccontextmanager
async def hosting(folder, url, tags, **connection):
    record = Record()
    async with Host(config_of(folder, url, tags, **connection), record) as record.host:
        yield record
