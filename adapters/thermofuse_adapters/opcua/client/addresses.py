"""Node ids as a config spells them."""

from __future__ import annotations

import re
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import unquote
from uuid import UUID

from asyncua import ua

_MAX_LENGTH = 4096
_STANDARD = "http://opcfoundation.org/UA/"
_SPELLING = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)
_STEP = re.compile(r'\[ *([0-9]{1,9}(?: *, *[0-9]{1,9})*) *\]|\.(?:"([^"]+)"|([^."\[\]]+))')
_MAX_STEPS = 8
_SHAPE = 'should be a node id such as "nsu=urn:plant;s=Tank1.TT101A" or "ns=3;i=1042"'


class Address(NamedTuple):
    """A node. Its namespace is an index, or a URI whose index only the server knows."""

    namespace: int | str
    identifier: Any  # int, str, UUID or bytes
    part: str = ""  # of its value, such as "[2].Temperature". A text identifier holds its own.

    @classmethod
    def parse(cls, text: object) -> Address:
        """Whatever follows `s=` is the identifier, to the last character."""
        if not isinstance(text, str) or len(text) > _MAX_LENGTH:
            raise ValueError(_SHAPE)
        if not (match := _SPELLING.fullmatch(text.lstrip())):
            raise ValueError(f"{_SHAPE}: `thermofuse browse URL` lists them")
        index, uri, kind, rest = match.groups()
        if int(index or 0) >= 2**16:
            raise ValueError("has a namespace index beyond 65535")
        part = ""
        if kind != "s" and (begins := re.search(r"\[|\.(?![0-9])", rest)):
            rest, part = rest[: begins.start()], rest[begins.start() :].rstrip()
            if not steps_of(part):
                raise ValueError("should end in an element such as [2], or a field such as .Value")
        try:
            identifier = _identifier(kind, rest)
        except ValueError:
            wanted = {"i": "a whole number of 32 bits", "g": "a GUID", "b": "Base64"}[kind]
            raise ValueError(f"needs {wanted} after {kind}=") from None
        return cls(unquote(uri) if uri and uri != _STANDARD else int(index or 0), identifier, part)

    @classmethod
    def of(cls, node: ua.NodeId, namespaces: Sequence[str]) -> Address:
        """The spelling of a node that outlives a change of namespace indices."""
        index = node.NamespaceIndex
        uri = namespaces[index] if 0 < index < len(namespaces) else ""
        return cls(uri if uri and namespaces.index(uri) == index else index, node.Identifier)

    def resolve(self, namespaces: Sequence[str]) -> ua.NodeId | None:
        """None if the server has no such namespace."""
        index: Any = self.namespace
        if isinstance(index, str):
            # A URI that has escapes of its own may have been pasted as it is.
            known = namespaces if index in namespaces else [unquote(uri) for uri in namespaces]
            if index not in known:
                return None
            index = known.index(index)
        return ua.NodeId(self.identifier, index)

    def within(self, part: str) -> Address:
        """The address of an element or a field of this node."""
        return self.parse(f"{self}{part}")

    def splits(self) -> list[tuple[Any, str]]:
        """The ways to take it as an identifier and a part, the longest identifier first."""
        if not isinstance(name := self.identifier, str):
            return [(name, self.part)] if self.part else []
        cuts = [found.start() for found in re.finditer(r"(?<=.)[.\[]", name)][-_MAX_STEPS:]
        return [(name[:cut], name[cut:]) for cut in reversed(cuts) if steps_of(name[cut:])]

    def __repr__(self) -> str:
        """A backfill's checkpoint is found by a hash of this, so it must stay as it is."""
        part = f", part={self.part!r}" if self.part else ""
        return f"Address(namespace={self.namespace!r}, identifier={self.identifier!r}{part})"

    def __str__(self) -> str:
        match self.identifier:
            case int(number):
                tail = f"i={number}"
            case bytes(data):
                tail = f"b={b64encode(data).decode()}"
            case UUID() as guid:
                tail = f"g={guid}"
            case text:
                tail = f"s={text}"
        tail += self.part
        if isinstance(self.namespace, str):
            return f"nsu={self.namespace.replace('%', '%25').replace(';', '%3B')};{tail}"
        return f"ns={self.namespace};{tail}" if self.namespace else tail


def steps_of(part: str) -> tuple[int | str, ...]:
    """`[1,2].Value` gives 1, 2 and "Value". Text of another shape gives none."""
    steps: list[int | str] = []
    at = 0
    while found := _STEP.match(part, at):
        steps += map(int, found[1].split(",")) if found[1] else [found[2] or found[3]]
        at = found.end()
    return tuple(steps) if at == len(part) else ()


def _identifier(kind: str, text: str) -> object:
    if kind == "s":
        return text
    if kind == "g":
        return UUID(text.strip())
    if kind == "b":
        return b64decode(text.strip(), validate=True)
    if not 0 <= int(text) < 2**32:
        raise ValueError
    return int(text)
