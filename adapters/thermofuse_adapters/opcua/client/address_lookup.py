"""Finds what an address names: a node, or an element or a field within a node's value."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from thermofuse import UsageError
from thermofuse_adapters.opcua.client.addresses import Address, steps_of
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.error_messages import NO_NAMESPACE, status_words
from thermofuse_adapters.opcua.client.samples import Place
from thermofuse_adapters.opcua.client.structures import Definitions, Structure, Undecodable, decode
from thermofuse_adapters.opcua.pki.certificates import printable

MAX_LISTED = 1000  # parts of one node
_AT_A_TIME = 500
_UNKNOWN = status_words(StatusCodes.BadNodeIdUnknown)
_decode = lru_cache(16)(decode)  # the fields of one structure arrive together


async def locate(session: Session, addresses: Collection[Address]) -> dict[Address, Place | str]:
    """Where each is read, or why it cannot be. A node of that very id comes first."""
    namespaces = session.namespaces
    nodes = {address: address.resolve(namespaces) for address in addresses}
    found: dict[Address, Place | str] = {
        address: NO_NAMESPACE if node is None else Place(node) for address, node in nodes.items()
    }
    splits = {
        address: [(ua.NodeId(name, node.NamespaceIndex), part) for name, part in address.splits()]
        for address, node in nodes.items()
        if node is not None and address.splits()
    }
    whole = await _classes(session, [nodes[address] for address in splits if not address.part])
    splits = {a: ways for a, ways in splits.items() if a.part or whole[nodes[a]] is None}
    classes = await _classes(session, [node for ways in splits.values() for node, _ in ways])
    holders = {}
    for address, ways in splits.items():
        node, part = next(((n, part) for n, part in ways if classes[n] is not None), ways[0])
        if classes[node] == ua.NodeClass.Variable:
            holders[address] = node, part
    contents = await _contents(session, list({node for node, _ in holders.values()}))
    for address, (node, part) in holders.items():
        if (place := _place(node, part, contents[node])) != _UNKNOWN or address.part:
            found[address] = place  # otherwise the server has the last word on the whole id
    await _drop_refused_ranges(session, found)
    return found


async def numbers_within(session: Session, nodes: Sequence[ua.NodeId]) -> list[dict[str, float]]:
    """For each node, the numbers in its array or structure, by what to add to its address."""
    numbers: list[dict[str, float]] = []
    for first in range(0, len(nodes), _AT_A_TIME):
        batch = nodes[first : first + _AT_A_TIME]
        contents = await _contents(session, batch)
        children = await session.browse(batch, ObjectIds.HasComponent)
        for node, below in zip(batch, children, strict=True):
            content = contents[node]
            # Parts that have nodes of their own are found by browsing.
            inner = () if below or isinstance(content, str) else _numbers(content[0], "")
            numbers.append(dict(islice(inner, MAX_LISTED)))
    return numbers


async def _classes(session: Session, nodes: Sequence[Any]) -> dict[Any, Any]:
    """Each node's class, or None if the server has no such node."""
    nodes = list(dict.fromkeys(nodes))
    unknown = (StatusCodes.BadNodeIdUnknown, StatusCodes.BadNodeIdInvalid)
    return {
        node: None if answer.StatusCode.value in unknown else answer.Value.Value or 0
        for node, answer in zip(nodes, await session.read(nodes, "NodeClass"), strict=True)
    }


async def _contents(
    session: Session, nodes: Sequence[ua.NodeId]
) -> dict[ua.NodeId, tuple[Any, Structure | None] | str]:
    """Each node's decoded value and its structure, or why no part of it can be read."""
    contents: dict[ua.NodeId, tuple[Any, Structure | None] | str] = {}
    definitions = Definitions(session)
    variants: dict[ua.NodeId, bytes] = {}
    places = [Place(node, partial(variants.__setitem__, node)) for node in nodes]
    samples = await session.read_samples(places)
    children = await session.browse(nodes, ObjectIds.HasComponent)
    for node, (_, _, code, _), below in zip(nodes, samples, children, strict=True):
        # Elements with ids of their own bear the PLC's numbers, which need not begin at 0.
        element = str(node.Identifier) + "["
        if any(str(each.NodeId.Identifier).startswith(element) for each in below):
            contents[node] = _UNKNOWN
        elif node not in variants:
            contents[node] = status_words(code) if code >> 31 else _UNKNOWN
        else:
            try:
                structure = await definitions.of(node, variants[node])
                contents[node] = decode(variants[node], structure), structure
            except Undecodable as error:
                contents[node] = str(error)
    return contents


def _place(node: ua.NodeId, part: str, content: tuple[Any, Structure | None] | str) -> Place | str:
    if isinstance(content, str):
        return content
    (value, structure), steps = content, steps_of(part)
    try:
        _follow(value, steps)
    except Undecodable as error:
        return str(error)
    ranged = isinstance(value, list) and len(value) > 1 and not isinstance(value[0], list)
    pick = partial(_pick, structure=structure, steps=steps, ranged=ranged)
    return Place(node, pick, str(steps[0]) if ranged else None)


async def _drop_refused_ranges(session: Session, found: dict[Address, Place | str]) -> None:
    """An element is asked for alone, which spares the link, unless the server cannot do that."""
    ranged = {a: p for a, p in found.items() if isinstance(p, Place) and p.index_range}
    samples = await session.read_samples(list(ranged.values()))
    for (address, place), (_, value, _, _) in zip(ranged.items(), samples, strict=True):
        if value is None and isinstance(place.pick, partial):
            found[address] = Place(place.node, partial(place.pick, ranged=False))


def _pick(
    variant: bytes, structure: Structure | None, steps: Sequence[int | str], ranged: bool
) -> float | None:
    try:
        value = _decode(variant, structure)
        if ranged and isinstance(value, list) and len(value) == 1:  # some servers send it all
            steps = (0, *steps[1:])
        return _follow(value, steps)
    except Undecodable:
        return None


def _follow(value: Any, steps: Sequence[int | str]) -> float:
    for step in steps:
        if isinstance(value, list):
            if not isinstance(step, int) or step >= len(value):
                raise Undecodable(f"the array has {len(value)} elements, counted from [0]")
        elif not isinstance(value, dict):
            raise Undecodable(_UNKNOWN)
        elif step not in value:
            raise Undecodable(printable(UsageError.unknown("field", str(step), value)))
        value = value[step]
    if not isinstance(value, int | float):
        inner, _ = next(_numbers(value, ""), ("", 0))
        raise Undecodable(
            "that part is not a number" + (inner and f": add {printable(inner)}, say")
        )
    return value


def _numbers(value: Any, part: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _numbers(item, f"{part}[{index}]")
    elif isinstance(value, dict):
        for name, item in value.items():
            step = name if re.fullmatch(r"\w+", name) else f'"{name}"'
            yield from _numbers(item, f"{part}.{step}")
    elif part and type(value) in (int, float):
        yield part, value
