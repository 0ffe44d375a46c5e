"""The `[standby]` table."""

from collections.abc import Mapping

from thermofuse.config.keys import StandbyKeys
from thermofuse.config.model import Standby
from thermofuse.config.problems import Problems
from thermofuse.roles.adapter import Adapter


def read_standby(
    table: object, adapters: Mapping[str, type[Adapter] | None], problems: Problems
) -> Standby | None:
    keys = problems.validate(StandbyKeys, table, ("standby",))
    if keys is None:
        return None
    if keys.connection not in adapters:
        problems.add_unknown(("standby", "connection"), "connection", keys.connection, adapters)
    elif (adapter := adapters[keys.connection]) is None:  # its own error is reported
        pass
    elif adapter.read_lease is Adapter.read_lease:
        fault = f'a connection of type "{adapter.name}" cannot hold a lease: name the PLC\'s'
        problems.add(("standby", "connection"), fault)
    else:
        try:
            address = adapter.parse_lease_address(keys.lease_address)
            return Standby(keys.role, keys.connection, address, keys.takeover_after)
        except ValueError as error:
            problems.add(("standby", "lease_address"), str(error))
    return None
