"""A standby pair whose lease is in a Modbus device."""

import pytest

from tests.peers import until
from tests.peers.modbus import Devices
from tests.peers.relay import Relay
from thermofuse import Host, UsageError, load_config


def config(folder, role, port, lease="holding 100 int32"):
    """The backup writes 100 more, which shows who writes."""
    back = {"connection": "rig", "address": "holding 10", "offset": 100 * (role == "backup")}
    document = {
        "standby": {"role": role, "connection": "rig", "lease_address": lease, "takeover_after": 1},
        "connections": {"rig": {"type": "modbus", "url": f"tcp://127.0.0.1:{port}"}},
        "tags": {"T": {"from": "rig", "address": "holding 0", "estimator": "none", "to": [back]}},
    }
    return load_config(document, folder=folder / role)


async def test_the_backup_writes_a_steady_value_once_the_primary_is_cut_off(tmp_path):
    async with Devices() as devices:
        devices.set(0, ">h", 41)
        with Relay(devices.port) as relay:
            async with Host(config(tmp_path, "primary", relay.port)) as primary:
                await until(lambda: devices.get(10) == 41)
                async with Host(config(tmp_path, "backup", devices.port)) as backup:
                    await until(lambda: backup.health().readings)
                    assert devices.get(10) == 41
                    relay.cut()
                    await until(lambda: devices.get(10) == 141)
                    relay.mend()
                    await until(lambda: primary.health().links["rig"])
                    assert (devices.get(10), primary.health().active) == (141, False)
                await until(lambda: devices.get(10) == 41)


@pytest.mark.parametrize(
    ("lease", "message"),
    [("holding 100", "32-bit"), ("input 100 int32", "32-bit"), ("holding 9 uint32", "overlaps")],
)
def test_a_lease_needs_two_holding_registers_of_its_own(tmp_path, lease, message):
    with pytest.raises(UsageError, match=message):
        config(tmp_path, "primary", 502, lease)
