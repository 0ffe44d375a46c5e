"""Fusion settings that hold one number for each member."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import ValidationError, WrapValidator

from thermofuse import Floats, UsageError

_Numbers: TypeAlias = float | list[float] | dict[str, float]


def _positive(given: Any, validate: Any) -> _Numbers:
    """One message for all three shapes, where pydantic would give one for each."""
    problem = "should be a number above 0, a list of them, or a table of them by member"
    try:
        checked: _Numbers = validate(given)
    except ValidationError:
        raise ValueError(problem) from None
    numbers = np.array(list(checked.values()) if isinstance(checked, dict) else checked)
    if not np.all((numbers >= 1e-30) & (numbers <= 1e30)):
        raise ValueError(problem)
    return checked


PerMember = Annotated[_Numbers, WrapValidator(_positive)]
"""One number for all, a list in the order of `fuse`, or a table by member name."""


def by_member(key: str, given: _Numbers, members: Sequence[str]) -> Floats:
    """The numbers in the members' order. Raises ValueError where they do not fit."""
    if isinstance(given, dict):
        for name in given:
            if name not in members:
                raise ValueError(f"`{key}`: {UsageError.unknown('member', name, members)}")
        for name in members:
            if name not in given:
                raise ValueError(f'`{key}` lacks "{name}": give a number for each member')
        return np.array([given[name] for name in members], float)
    if isinstance(given, list) and len(given) != len(members):
        raise ValueError(
            f"`{key}` has {len(given)} numbers for {len(members)} members: "
            "give one for each, in the order of `fuse`"
        )
    return np.full(len(members), given, float)
