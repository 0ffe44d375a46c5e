"""The connection of type `notify`: mail, Teams, SMS and the like, through Apprise."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

from pydantic import SecretStr, field_validator

from thermofuse import AlarmEvent, Notifier, setting
from thermofuse_adapters.background import in_background

_MAX_TITLE = 120
_TYPES = {"alarm": "failure", "warning": "warning", "info": "info"}  # the worst first


class Notify(Notifier):
    """Tells people of alarms, by any service that Apprise knows. It needs the extra `notify`."""

    name = "notify"
    max_pause = 60.0  # a mail server may lock out a client that keeps trying

    class Settings(Notifier.Settings):
        urls: tuple[SecretStr, ...] = setting(
            ..., "Apprise's URLs, such as `mailtos://…`. They are kept secret.", min_length=1
        )

        @field_validator("urls", mode="before")
        @classmethod
        def _one_url_or_many(cls, urls: object) -> object:
            return [urls] if isinstance(urls, str) else urls

        @field_validator("urls")
        @classmethod
        def _are_known(cls, urls: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
            for number, url in enumerate(urls, 1):
                if not len(_sender(url)):
                    raise ValueError(
                        f"URL {number} is none that Apprise can use; one for mail is like "
                        '"mailtos://user:password@mail.example.com?from=host@example.com'
                        '&to=shift@example.com"'
                    )
            return urls

    settings: Settings

    async def open(self) -> None:
        self._senders = [_sender(url) for url in self.settings.urls]
        self._last_ids = [0] * len(self._senders)  # so that one's failure repeats nothing to others

    async def notify(self, events: Sequence[AlarmEvent]) -> None:
        places = range(len(self._senders))
        sent = await asyncio.gather(*(self._send(place, events) for place in places))
        if failed := [place for place in places if not sent[place]]:
            named = (
                f"URL {place + 1} ({self._senders[place][0].service_name})" for place in failed
            )
            raise ConnectionError(
                f"{', '.join(named)} took no message: the service is out of reach, or refuses it"
            )

    async def _send(self, place: int, events: Sequence[AlarmEvent]) -> bool:
        news = [event for event in events if event.id > self._last_ids[place]]
        if news:
            if not await asyncio.wrap_future(in_background(_tell, self._senders[place], news)):
                return False
            self._last_ids[place] = news[-1].id
        return True


def _sender(url: SecretStr) -> Any:
    try:
        import apprise
    except ImportError:
        raise ValueError(
            "needs Apprise: install thermofuse with its extra, as in pip install '.[notify]'"
        ) from None
    logging.getLogger("apprise").disabled = True  # its lines can quote a URL, password and all
    asset = apprise.AppriseAsset(app_id="thermofuse", app_desc="thermofuse", async_mode=False)
    sender = apprise.Apprise(asset=asset)
    if service := sender.instantiate(url.get_secret_value().strip(), asset=asset):
        sender.add(service)
    return sender


def _tell(sender: Any, events: Sequence[AlarmEvent]) -> bool:
    """One message, whose title is the worst of its events."""
    worst = min(events, key=lambda event: list(_TYPES).index(event.severity))
    title = worst.message if len(worst.message) <= _MAX_TITLE else f"{worst.message[:_MAX_TITLE]}…"
    more = f" (and {len(events) - 1} more)" if events[1:] else ""
    lines = (f"{_when(event)}  {event.message}  [{event.id}]" for event in events)
    # Told that this is text, Apprise escapes it for the services that take HTML.
    return bool(
        sender.notify(
            title=title + more,
            body="\n".join(lines),
            notify_type=_TYPES[worst.severity],
            body_format="text",
        )
    )


def _when(event: AlarmEvent) -> str:
    return f"{event.as_json()['time'][:19].replace('T', ' ')} UTC"
