import pytest

from tests.adapters.opcua.server.serving import Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
async def client(site):
    """An anonymous client of a running tank."""
    async with site.running(), site.client() as client:
        yield client
