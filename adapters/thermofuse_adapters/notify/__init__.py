"""Notifiers: a webhook, and mail, chat and SMS through Apprise."""

from __future__ import annotations

from typing import TYPE_CHECKING

from thermofuse import hookimpl

if TYPE_CHECKING:
    from thermofuse import Adapter


@hookimpl
def register_adapters() -> list[type[Adapter]]:
    from thermofuse_adapters.notify.services import Notify
    from thermofuse_adapters.notify.webhook import Webhook

    return [Webhook, Notify]
