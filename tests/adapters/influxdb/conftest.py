import itertools

import pytest

from tests.peers.influxd import Influxd

_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def _shared(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("shared")) as server:
        yield server


@pytest.fixture
def influxd(_shared):
    """A running server with an empty database. A test that stops its server makes its own."""
    _shared.database = f"plant{next(_NUMBERS)}"
    _shared.query(f'CREATE DATABASE "{_shared.database}"')
    return _shared
