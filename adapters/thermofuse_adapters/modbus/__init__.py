"""Modbus: a client of transmitters, controllers and gateways, over TCP or a serial line."""

from __future__ import annotations

from typing import TYPE_CHECKING

from thermofuse import hookimpl

if TYPE_CHECKING:
    from thermofuse import Adapter


@hookimpl
def register_adapters() -> list[type[Adapter]]:
    from thermofuse_adapters.modbus.adapter import Modbus

    return [Modbus]
