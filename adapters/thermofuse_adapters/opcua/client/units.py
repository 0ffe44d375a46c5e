"""Compares each tag's unit with the one that its node states in EngineeringUnits."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError

from thermofuse import Tag, Unit
from thermofuse_adapters.opcua.client.address_lookup import locate
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.samples import Place
from thermofuse_adapters.opcua.client.settings import WriteTarget
from thermofuse_adapters.opcua.pki.certificates import printable

log = logging.getLogger(__name__)

_UNIT_CODES = {0x43454C: "°C", 0x464148: "°F", 0x4B454C: "K"}  # UNECE's CEL, FAH and KEL
_AT_A_TIME = 200
_PAUSE = 0.2  # seconds before each batch: the values come first


class _Use(NamedTuple):
    """A node whose number is taken as it is, with no conversion or scaling."""

    tag: str
    unit: Unit
    address: Address
    is_written: bool


class UnitCheck:
    """A mismatch is only named, and the config still rules: a server's label can be wrong too."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._uses: list[_Use] = []
        self._checked: set[_Use] = set()
        self._changed = asyncio.Event()

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, WriteTarget]]) -> None:
        self._uses = [
            _Use(tag.name, tag.unit, cast(Address, tag.address), False)
            for tag in inputs
            if not tag.conversions
        ] + [
            _Use(tag.name, tag.unit, Address.parse(target.address), True)
            for tag, target in outputs
            if (target.scale, target.offset) == (1, 0)
        ]
        self._checked &= set(self._uses)
        self._changed.set()

    async def run(self) -> None:
        """Warn of each mismatch once, until cancelled."""
        while True:
            self._changed.clear()
            uses = [use for use in self._uses if use not in self._checked]
            for first in range(0, len(uses), _AT_A_TIME):
                await asyncio.sleep(_PAUSE)
                with suppress(UaError, TimeoutError):  # no reason to drop the link
                    for words in await self.mismatches(batch := uses[first : first + _AT_A_TIME]):
                        log.warning("%s: %s", self._session.name, words)
                    self._checked.update(batch)
            await self._changed.wait()

    async def mismatches(self, uses: Sequence[_Use] | None = None) -> list[str]:
        """Those of two temperature scales. One with a unit such as mA is only logged."""
        uses = [use for use in uses or self._uses if use.unit.is_temperature]
        found = []
        for use, text in (await self._stated(uses)).items():
            if text and (stated := Unit.parse(text)) != use.unit:
                if stated.is_temperature:
                    found.append(_words(use, stated))
                else:
                    log.warning("%s: %s", self._session.name, _words(use, stated))
        return found

    async def _stated(self, uses: Sequence[_Use]) -> dict[_Use, str]:
        places = await locate(self._session, [use.address for use in uses])
        nodes = {use: at.node for use in uses if isinstance(at := places[use.address], Place)}
        properties = await self._session.browse(list(nodes.values()), ObjectIds.HasProperty)
        holders = {
            use: ua.NodeId(each.NodeId.Identifier, each.NodeId.NamespaceIndex)
            for use, found in zip(nodes, properties, strict=True)
            for each in found
            if each.BrowseName.Name == "EngineeringUnits"
        }
        answers = await self._session.read(list(holders.values()))
        return {
            use: unit_text(each.Value.Value) for use, each in zip(holders, answers, strict=True)
        }


def unit_text(value: Any) -> str:
    """Of the value of an EngineeringUnits property."""
    if isinstance(value, ua.EUInformation):
        value = _UNIT_CODES.get(value.UnitId) or value.DisplayName.Text
    return printable(value).strip() if isinstance(value, str) else ""


def _words(use: _Use, stated: Unit) -> str:
    factor, shift = use.unit.scaling_to(stated)
    if not use.is_written:
        mend = f'set unit = "{stated.name}"' + ("" if stated.is_temperature else ", or `convert`")
    elif stated.is_temperature:
        mend = f"give its target scale = {factor:.7g} and offset = {shift:.7g}"
    else:
        mend = "give its target a `scale`"
    return (
        f'"{use.tag}" is in {use.unit.symbol}, but the server says that {use.address} is in '
        f"{stated.symbol}: {mend}"
    )
