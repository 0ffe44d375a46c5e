"""Names for a server's variables, and the groups that the names suggest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from thermofuse_adapters.opcua.browse.survey import Variable
from thermofuse_adapters.tools.findings.names import lettered, unused

_MAX_LETTERS = 200


def tag_names(variables: Sequence[Variable]) -> dict[str, Variable]:
    """Each by its own name, with as many of its folders before it as tell it from the others.

    The members of a likely group get the same folders, so that they still look alike.
    """
    families = [(*each.path[:-1], each.path[-1][:-1]) for each in variables]
    depths = {family: 1 if family[-1] else 2 for family in families}  # A alone says too little
    while True:
        pairs = zip(variables, families, strict=True)
        names = [".".join(each.path[-depths[family] :]) for each, family in pairs]
        counts = Counter(names)
        alike = {family for family, name in zip(families, names, strict=True) if counts[name] > 1}
        if not (deeper := [family for family in alike if depths[family] < len(family)]):
            break
        for family in deeper:
            depths[family] += 1
    names = [_allowed(name) for name in names]
    stems, named = set(names), dict[str, Variable]()
    for name, variable in zip(names, variables, strict=True):
        if _reads_as_a_part(name, stems):
            name = "_".join(name.rsplit(".", 1))
        named[unused(name, named)] = variable
    return named


def groups(named: Mapping[str, Variable]) -> dict[str, list[str]]:
    """Temperatures whose names differ only in a last letter, by a new name."""
    families = lettered(name for name, variable in named.items() if variable.may_be_a_sensor)
    found: dict[str, list[str]] = {}
    taken = {*named, *(name.rpartition(".")[0] for name in named if _reads_as_a_part(name))}
    for stem, members in families.items():
        name = stem.rstrip("._- ") or "group"
        if name in taken or _reads_as_a_part(name, taken):
            name = unused(f"{name}_fused", taken)
        found[name] = members
        taken.add(name)
    return found


def _reads_as_a_part(name: str, tags: Collection[str] | None = None) -> bool:
    """Names such as `T.sigma` belong to the tag `T`."""
    stem, _, suffix = name.rpartition(".")
    return bool(stem) and suffix.islower() and len(suffix) > 1 and (tags is None or stem in tags)


def _allowed(name: str) -> str:
    name = "".join(letter if letter.isprintable() else "_" for letter in name)
    return re.sub(r";|\$(?=\{)", "_", name)[-_MAX_LETTERS:].strip() or "tag"
