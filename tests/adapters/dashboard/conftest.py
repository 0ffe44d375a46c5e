import pytest

from tests.adapters.dashboard.hosting import Site
from tests.peers.browser import browser_page


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
async def page():
    async with browser_page() as page:
        yield page
