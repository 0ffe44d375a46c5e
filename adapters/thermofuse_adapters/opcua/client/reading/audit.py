"""Checks that a node which sends nothing has nothing to send.

Some servers say no word when a node is deleted or made anew, and its last value would stay good.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass

from asyncua import ua

from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.reading.inputs import Input, Inputs
from thermofuse_adapters.opcua.client.samples import Place, comparable

_AT_A_TIME = 200
_GRACE = 1.5  # seconds for a change to be published, beyond its sampling interval


@dataclass(slots=True)
class Item:
    """A monitored item."""

    number: int  # the server's
    named: ua.NodeId | None  # what its address resolved to
    place: Place
    interval: float  # the sampling interval that the server granted, in seconds
    last: int = 0  # its tag's `last` at the previous round
    read_at: float = 0.0  # on the monotonic clock
    differs_since: float | None = None


async def dead_items(session: Session, inputs: Inputs, items: Mapping[int, Item]) -> list[Input]:
    """Read some of the quiet nodes. Return those with a change that is long overdue."""
    quiet = []
    for handle, item in items.items():
        if (each := inputs.by_handle.get(handle)) and each.flowing:
            if each.last == item.last:
                quiet.append((each, item))
            else:
                item.last, item.differs_since = each.last, None
    quiet.sort(key=lambda pair: (pair[1].differs_since is None, pair[1].read_at))
    del quiet[_AT_A_TIME:]
    try:
        samples = await session.read_samples([item.place for _, item in quiet])
    except TimeoutError:  # a dead device behind a gateway; the link has its own watch
        return []
    now, dead = time.monotonic(), []
    for (each, item), (_, value, _, _) in zip(quiet, samples, strict=True):
        item.read_at = now
        if each.last != item.last or comparable(value) == comparable(each.value):
            item.differs_since = None
        elif item.differs_since is None:
            item.differs_since = now
        elif inputs.caught_up_at - item.differs_since > item.interval + _GRACE:
            dead.append(each)
    return dead
