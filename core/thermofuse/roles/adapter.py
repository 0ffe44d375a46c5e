"""An adapter joins the live host to the outside world: a source, a sink or both."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from thermofuse.settings import Settings as NoSettings

if TYPE_CHECKING:
    from thermofuse.alarms.event import AlarmEvent
    from thermofuse.config.model import Config, Tag
    from thermofuse.estimates import Estimates
    from thermofuse.roles.fusion import Member


@dataclass(frozen=True)
class Health:
    """The host's condition at one moment."""

    heartbeat: int  # counts seconds, and moves only while the engine does
    links: Mapping[str, bool]  # by connection
    details: Mapping[str, str]  # why a link is down, by connection
    gauges: Mapping[str, Mapping[str, float]]  # by connection, then by name
    readings: int
    dropped_readings: int
    late_readings: int
    sensors: Mapping[str, int] = field(default_factory=dict)  # how many are read, by connection
    role: str = ""  # "primary" or "backup" in a standby pair
    active: bool = True  # False while the other host of a pair writes back
    pair_fault: str = ""  # what is wrong with the pair, if anything


class Port(Protocol):
    """An adapter's side of the host. Times are nanoseconds since 1970 on the host's clock.

    `receive` and `confirm` belong on the event loop; `link` and `gauge` are safe on any thread.
    """

    @property
    def name(self) -> str:
        """The connection's name."""

    @property
    def state_dir(self) -> Path:
        """Where this host keeps its spool and state. Each shard has its own."""

    @property
    def pki_dir(self) -> Path:
        """Where certificates are kept, the same for all shards. It may not exist yet."""

    def receive(self, readings: Sequence[tuple[str, int, float, int]]) -> None:
        """Hand over `(tag, time, value, Status)` tuples. The engine runs at the next `await`."""

    def confirm(self) -> None:
        """Say that the source has just answered, and that every value handed over still stands.

        A source that reports only changes calls this about once a second.
        """

    def link(self, up: bool, detail: str = "") -> None:
        """Report the link's state, as often as you like: a change or a new cause is logged once.

        Down makes the connection's tags `held`, and later bad, until their next reading or the
        next `confirm`. `detail` is shown to users, and must hold no secret.
        """

    def gauge(self, name: str, value: float) -> None:
        """Publish a figure such as `spool_depth` with the host's health."""

    def health(self) -> Health:
        """The host's condition now."""

    def may_write(self) -> bool:
        """False while this host stands by. Ask just before each write to a controller."""

    def members(self, tag: str) -> Mapping[str, Member]:
        """A fused tag's members at its latest estimate, with their weights and offsets."""

    def in_service(self, tag: str) -> bool:
        """Whether a sensor is in service."""

    def set_in_service(self, tag: str, in_service: bool, user: str) -> None:
        """Take a sensor out of service or put it back. This is logged, and survives a restart."""

    def open_alarms(self) -> Sequence[AlarmEvent]:
        """The latest event of each alarm that has not ended, oldest first."""

    async def events(
        self, since: str | None = None, tag: str | None = None, limit: int = 1000
    ) -> Sequence[AlarmEvent]:
        """The journal's last events, or its first after `since`. Oldest first.

        `since` is a time in ISO 8601, a span such as "24h" or an event's id; if not, this raises
        `ValueError`. `tag` picks the events that have it as their tag or their sensor.
        """


class Adapter:
    """One connection. The host calls `bind`, `open`, `run` beside `publish`, and last `close`."""

    kind: ClassVar[str] = "adapter"
    name: ClassVar[str]
    Settings: ClassVar[type[NoSettings]] = NoSettings
    Target: ClassVar[type[NoSettings]] = NoSettings  # the further keys of an entry in `to`

    reads: ClassVar[bool] = False  # a tag may name it in `from`
    writes: ClassVar[bool] = False  # a tag may name it in `to`
    sees_all: ClassVar[bool] = False  # it gets every tag, named in `to` or not
    present_only: ClassVar[bool] = False  # it serves a controller, so it gets no backlog
    threaded: ClassVar[bool] = True  # `publish` may block, so it runs on a thread of its own
    on_standby: ClassVar[bool] = False  # it gets estimates and events on a standby host too

    def __init__(self, settings: NoSettings, port: Port) -> None:
        self.settings: Any = settings
        self.port = port

    @classmethod
    def parse_address(cls, address: object) -> Hashable:
        """Check a tag's `address`, and return what `Tag.address` will hold. Raise `ValueError`.

        Two spellings of one place should give equal results.
        """
        if not isinstance(address, str) or not address:
            raise ValueError("should be text")
        return address

    @classmethod
    def parse_lease_address(cls, address: object) -> Hashable:
        """Like `parse_address`, for the lease of a standby pair."""
        return cls.parse_address(address)

    @classmethod
    def written_addresses(cls, target: Any) -> Mapping[str, Hashable]:
        """The places that a target writes, by key, in the form of `parse_address`.

        A place that is also read, or written twice, is a config error.
        """
        return {}

    @classmethod
    def config_faults(cls, config: Config) -> Iterable[tuple[str, str]]:
        """Errors that only the whole config shows, each as a tag's name and what is wrong."""
        return ()

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        """Learn the tags to read, and the tags to write, each with its `Target`. Do not block.

        Called again after a reload. An input that is not equal to its former self has lost its
        state, and needs its current value handed over again.
        """

    async def open(self) -> None:
        """Take local resources, such as a port to listen on. An error here stops the host."""

    async def run(self) -> None:
        """Work until cancelled. After an error the host logs it, waits and calls this again."""
        await asyncio.Event().wait()

    def publish(self, estimates: Estimates) -> None:
        """Take new estimates of the outputs."""

    async def notify(self, events: Sequence[AlarmEvent]) -> None:
        """Take alarm events that concern the outputs, on the event loop. Write it only if needed.

        They come in order. If this raises, or the host is killed, they come again.
        """

    async def read_lease(self, address: Hashable) -> int:
        """Read a 32-bit integer from the device itself, beside `run`. Write it only if needed.

        Raise `ConnectionError`, whose text is shown to users, and do not try again.
        """
        raise NotImplementedError

    async def write_lease(self, address: Hashable, value: int) -> None:
        """Write it, and return once the device has it. `value` is below 2**31."""
        raise NotImplementedError

    async def close(self) -> None:
        """Flush and let go, within three seconds. `run` and `publish` have ended."""

    async def probe(self) -> Sequence[str]:
        """For `check --connect`, after `bind` alone: list what cannot be reached."""
        return ()
