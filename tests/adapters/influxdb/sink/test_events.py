import pytest

from tests.core.alarms.hosting import running
from tests.peers import until

GROUP, MEMBER = 'Tank, a="1"', 'A\\"°\\'
TAGS = {MEMBER: {}, "B": {}, "C": {}, GROUP: {"fuse": [MEMBER, "B", "C"]}}


@pytest.mark.parametrize("tag_key", ["tag_name", "sensor"])
async def test_each_event_is_a_point_whatever_the_names(tag_key, influxd, tmp_path):
    def stored():
        return influxd.query('SELECT * FROM "thermofuse_events"')

    historian = {"historian": influxd.connection(tag_key=tag_key)}
    async with running(tmp_path, historian, TAGS, to=["historian"]) as site:
        await site.fail(MEMBER, "B")
        await until(lambda: len(stored()) == 3)
        journal = await site.port.events()
    for point, event in zip(stored(), journal, strict=True):
        fields = vars(event) | {"sensor": event.sensor or ""}
        assert point == {"tag_name": fields.pop("tag")} | fields


async def test_a_server_that_is_only_read_gets_no_event(influxd, tmp_path):
    async with running(tmp_path, {"historian": influxd.connection()}) as site:
        await site.fail("A")
        (event,) = await site.port.events()
        await until(lambda: site.host._engine.alarms.cursors["historian"].last == event.id)
    assert influxd.query("SHOW MEASUREMENTS") == []
