"""An asyncua server that borrows OPC UA's 6,000 standard nodes, where it would build its own."""

from copy import deepcopy
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.server.address_space import NodeData
from asyncua.server.internal_server import InternalServer

from thermofuse_adapters.opcua.server.nodes.standard_nodes import standard_nodes


class _Nodes(dict[ua.NodeId, NodeData]):
    """The host's server has the same nodes, so each is copied when it is first asked for."""

    def __missing__(self, key: ua.NodeId) -> NodeData:
        return self.setdefault(key, deepcopy(standard_nodes()[key]))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(key) or key in standard_nodes()

    def get(self, key: ua.NodeId, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class BorrowingServer(InternalServer):
    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        self.aspace._nodes = _Nodes()
