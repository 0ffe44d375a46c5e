"""OPC UA: a client of PLCs, and the host's own server."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from thermofuse import hookimpl

if TYPE_CHECKING:
    from thermofuse import Adapter


@hookimpl
def register_adapters() -> list[type[Adapter]]:
    from thermofuse_adapters.opcua.client.adapter import OpcUaClient
    from thermofuse_adapters.opcua.server.adapter import OpcUaServer

    return [OpcUaClient, OpcUaServer]


@hookimpl
def register_commands() -> list[Any]:
    from thermofuse_adapters.opcua.browse.command import browse
    from thermofuse_adapters.opcua.pki import command

    return [browse, command.app]
