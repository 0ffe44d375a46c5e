"""`check --connect`: every adapter reaches for its tags, and nothing is written."""

import asyncio

from thermofuse.config.model import Config
from thermofuse.errors import UsageError
from thermofuse.live.connection import Connection
from thermofuse.live.engine import Engine

PATIENCE = 120.0


def probe(config: Config) -> list[str]:
    """One line for each fault."""
    return asyncio.run(_probe_all(config))


async def _probe_all(config: Config) -> list[str]:
    engine = Engine(config, {})
    found = await asyncio.gather(*(_probe(name, config, engine) for name in config.connections))
    return [
        f"connections.{name}: {fault}"
        for name, faults in zip(config.connections, found, strict=True)
        for fault in faults
    ]


async def _probe(name: str, config: Config, engine: Engine) -> list[str]:
    try:
        async with asyncio.timeout(PATIENCE):
            return list(await Connection(name, config, engine).adapter.probe())
    except TimeoutError:
        return ["no answer in time"]
    except (UsageError, OSError) as error:
        return [str(error)]
