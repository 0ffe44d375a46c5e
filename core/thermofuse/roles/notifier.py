"""A notifier is an adapter that tells people, or their systems, of alarms."""

from inspect import iscoroutinefunction
from typing import ClassVar

from pydantic import field_validator

from thermofuse import settings
from thermofuse.roles.adapter import Adapter
from thermofuse.settings import Duration, setting


class Notifier(Adapter):
    """Write `notify`, and derive any further settings from `Notifier.Settings`.

    The host picks the events, keeps them until they are taken, and reports the link. To refuse
    them raise `ConnectionError`, whose text is shown to users and must hold no secret.
    """

    max_pause: ClassVar[float] = 5.0  # seconds between tries, in a long outage

    class Settings(settings.Settings):
        delay: Duration = setting(
            0.0, "An alarm that ends sooner is journalled, and nobody is told.", unit="s", le=86400
        )
        tags: tuple[str, ...] = setting(
            ("*",), "The tags to hear of. `*` stands for any text.", min_length=1
        )

        @field_validator("tags", mode="before")
        @classmethod
        def _one_or_many(cls, tags: object) -> object:
            return [tags] if isinstance(tags, str) else tags

    def __init_subclass__(cls) -> None:
        if not iscoroutinefunction(cls.notify):
            raise TypeError(f"{cls.__name__}.notify must be an `async def`")
        if not issubclass(cls.Settings, Notifier.Settings):
            raise TypeError(f"{cls.__name__}.Settings must be derived from Notifier.Settings")
