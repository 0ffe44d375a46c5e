"""InfluxDB 1.x, 2.x and 3: a sink with store and forward, a polled source, and backfill."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from thermofuse import hookimpl

if TYPE_CHECKING:
    from thermofuse import Adapter


@hookimpl
def register_adapters() -> Sequence[type[Adapter]]:
    from thermofuse_adapters.influxdb.adapter import InfluxDB

    return [InfluxDB]


@hookimpl
def register_commands() -> Sequence[Callable[..., None]]:
    from thermofuse_adapters.influxdb.backfill import backfill

    return [backfill]
