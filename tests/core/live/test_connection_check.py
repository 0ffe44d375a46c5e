from tests.peers import ROOT
from tests.peers.adapters import made_adapters
from thermofuse import Adapter, load_config
from thermofuse.live.connection_check import probe


def test_no_probe_begins_until_every_adapter_is_made(tmp_path, monkeypatch):
    """Making one may import a library for seconds, which would use up another's time-out."""
    document = {
        "plugin_dirs": [str(ROOT / "tests/core/local_plugins")],
        "connections": {name: {"type": "memory"} for name in ("plc", "historian")},
        "tags": {"A": {"from": "plc", "address": "anywhere", "to": "historian"}},
    }
    with made_adapters() as made:

        async def count(_):
            return [f"{len(made)} made"]

        monkeypatch.setattr(Adapter, "probe", count)
        found = probe(load_config(document, folder=tmp_path))
    assert found == ["connections.plc: 2 made", "connections.historian: 2 made"]
