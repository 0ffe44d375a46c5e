import pytest

from tests.peers.modbus import Devices


@pytest.fixture
async def rig(request):
    async with Devices(getattr(request, "param", "tcp")) as devices:
        yield devices
