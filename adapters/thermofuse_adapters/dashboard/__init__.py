"""The live page, with `/healthz`, `/metrics` and the current values as JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING

from thermofuse import hookimpl

if TYPE_CHECKING:
    from thermofuse import Adapter


@hookimpl
def register_adapters() -> list[type[Adapter]]:
    from thermofuse_adapters.dashboard.adapter import Dashboard

    return [Dashboard]
