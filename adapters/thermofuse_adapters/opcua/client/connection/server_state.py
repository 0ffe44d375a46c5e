"""Whether a server says that its values are not live. It may serve them as Good all the same."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

_SIEMENS = "http://www.siemens.com/simatic-s7-opcua"
_LEVELS = {0: "in maintenance", 1: "without data"}  # OPC 10000-4, 6.6.2.4.2
_STATES = {state.value: state.name for state in ua.ServerState if 0 < state.value < 7}  # 7: Unknown
_RUN_MODES = {0, 8, 9, 11, 18}  # NotSupported, Run, RunRedundant, RunSyncUp, RunODIS


def state_nodes(namespaces: Sequence[str]) -> list[ua.NodeId]:
    numbers = ObjectIds.Server_ServiceLevel, ObjectIds.Server_ServerStatus_State
    nodes = [ua.NodeId(ua.Int32(number)) for number in numbers]
    if _SIEMENS in namespaces:
        nodes.append(ua.NodeId(ua.String("OperatingMode"), ua.Int16(namespaces.index(_SIEMENS))))
    return nodes


def why_not_running(answers: Sequence[Any]) -> str:
    """From the values of `state_nodes`. A node that is missing or unreadable says nothing."""
    values = [each.Value.Value if each.StatusCode.is_good() else None for each in answers]
    level, state, mode, *_ = (v if isinstance(v, int) else None for v in (*values, None))
    if mode is not None and mode not in _RUN_MODES:
        return f"the CPU is not in Run (OperatingMode {mode})"
    if state in _STATES:
        cause = f"the server's state is {_STATES[state]}"
    elif level in _LEVELS:
        cause = f"the server says that it is {_LEVELS[level]} (ServiceLevel {level})"
    else:
        return ""
    return f"{cause}; if it always says so, set check_running = false"
