"""A first config, with comments, that runs as it is."""

from __future__ import annotations

import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress

from thermofuse import Unit
from thermofuse_adapters.opcua.browse.survey import Variable
from thermofuse_adapters.opcua.client.settings import ClientSettings
from thermofuse_adapters.opcua.pki.certificates import printable
from thermofuse_adapters.toml_text import toml_key, toml_string

_SERVER_PORT, _PAGE_PORT = 4841, 8080
_HEAD = """\
# Written by `thermofuse browse --init`. It runs as it is, and writes nothing to the PLC.
# Delete the tags that you do not need, and check the groups.

state_dir = "state"  # saved filter state and certificates
{point_lists}
[connections.plc]
type = "opcua"
{connection}

# The results, as OPC UA tags. For other machines, give this one's address and state `security`.
[connections.scada]
type = "opcua-server"
url = "opc.tcp://127.0.0.1:{server_port}"

# The live page.
[connections.page]
type = "dashboard"
url = "http://127.0.0.1:{page_port}"

[defaults]  # for every tag, unless it has its own
from = "plc"
to = ["scada"]
unit = "degC"  # where the server names none
# range = [-50, 200]  # a reading outside it is a sensor failure
"""
_GROUPS = """\
# Groups, guessed from names that differ only in a last letter.
# Keep one only if its sensors measure the same temperature.
"""
_OTHERS = """\
# No temperatures, to judge by name and unit, and whole numbers without a unit. Uncomment any that
# is a sensor. One in tenths of a degree also needs: convert = { type = "linear", scale = 0.1 }
"""
_WRITE_BACK = """\
# To write a result back to the PLC, give its tag a line such as this one:
# to = ["scada", { connection = "plc", address = "ns=3;s=PV", quality_address = "ns=3;s=PV_Ok", \
heartbeat_address = "ns=3;s=PV_Beat" }]
"""


def draft(
    settings: ClientSettings,
    password_variable: str,
    tags: Mapping[str, Variable],
    groups: Mapping[str, Sequence[str]],
    point_list: str | None = None,
) -> str:
    """With a `point_list`, the tags are left to that."""
    keys = {"url": settings.url, "security": settings.security}
    if settings.is_secure:
        keys["security_mode"] = settings.security_mode
    keys["username"] = settings.username
    lines = [f"{key} = {toml_string(value)}" for key, value in keys.items() if value is not None]
    if settings.password is not None:
        lines.append(f'password = "${{{password_variable}}}"  # from the environment')
    ports = {"server_port": _free_port(_SERVER_PORT), "page_port": _free_port(_PAGE_PORT)}
    listed = f"point_lists = [{toml_string(point_list)}]\n" if point_list else ""
    parts = [_HEAD.format(connection="\n".join(lines), point_lists=listed, **ports)]
    if point_list:
        return "\n".join([*parts, _WRITE_BACK])
    parts += [_sensor(name, each) for name, each in tags.items() if each.may_be_a_sensor]
    parts += [_GROUPS] if groups else []
    for name, members in groups.items():
        listed = ", ".join(map(toml_string, members))
        parts.append(f"[tags.{toml_key(name)}]\nfuse = [{listed}]\n{_unit_line(tags[members[0]])}")
    others = [_sensor(name, each) for name, each in tags.items() if not each.may_be_a_sensor]
    parts += [_OTHERS] if others else []
    parts += [re.sub(r"(?m)^(?=.)", "# ", table) for table in others]
    return "\n".join([*parts, _WRITE_BACK])


def _sensor(name: str, variable: Variable) -> str:
    value = "bad" if variable.value is None else f"{variable.value:g} {variable.unit}".strip()
    return (
        f"[tags.{toml_key(name)}]  # {printable('/'.join(variable.path))}, was {value}\n"
        f"address = {toml_string(str(variable.address))}\n{_unit_line(variable)}"
    )


def _unit_line(variable: Variable) -> str:
    return f"unit = {toml_string(Unit.parse(variable.unit).name)}\n" if variable.unit else ""


def _free_port(usual: int) -> int:
    """The usual port, or the next that nothing on this machine listens on."""
    for port in range(usual, usual + 100):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port
    return usual
