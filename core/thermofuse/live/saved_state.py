"""Warm restart: what the filters have learned is saved now and then, and read at the start."""

import asyncio
import hashlib
import json
import logging
import time
from dataclasses import astuple

from thermofuse.config.model import Config, Tag
from thermofuse.graph.graph import Graph
from thermofuse.live import state_files
from thermofuse.live.state_codec import Decoder, Encoder

log = logging.getLogger(__name__)

_AT_A_TIME = 50  # tags, between turns of the event loop


class SavedState:
    """The file `state.json` in the host's folder."""

    def __init__(self, config: Config) -> None:
        self._path = config.host_dir / "state.json"
        self._said: set[str] = set()
        self._writing: asyncio.Future[None] | None = None
        self.follow(config)

    def follow(self, config: Config) -> None:
        self._fingerprints = {name: _fingerprint(tag) for name, tag in config.tags.items()}

    def restore(self, graph: Graph) -> None:
        if (body := state_files.read(self._path)) is None:
            return
        try:
            age = time.time() - body["saved_at"]
            decoder = Decoder(body["layouts"])
            saved = {name: (mark, decoder.decode(state)) for name, mark, state in body["tags"]}
        except (ValueError, TypeError, LookupError):
            state_files.set_aside(self._path, "is damaged")
            return
        if not -1 < age <= graph.config.state_max_age:
            why = f"is too old ({age:.0f} s)" if age > 0 else "is dated in the future"
            state_files.set_aside(self._path, why)
            return
        known = [name for name in graph.tags if name in saved]
        other: list[str] = []
        edited: set[str] = set()
        for name in known:
            mark, state = saved[name]
            # A fusion's offsets hold only for members that read as they did.
            members = graph.config.tags[name].members
            if mark != self._fingerprints[name] or not edited.isdisjoint(members):
                edited.add(name)
                other.append(name)
                continue
            try:
                graph.load(name, state)
            except (ValueError, TypeError, LookupError):
                other.append(name)
        if other:
            names = ", ".join(other[:5]) + (f" and {len(other) - 5} more" if other[5:] else "")
            log.warning("saved state made under other settings is set aside: %s", names)
        log.info("%d tags carry on from the state saved %.0f s ago", len(known) - len(other), age)

    async def save(self, graph: Graph, pause: float = 0.0) -> None:
        """In pieces, `pause` seconds apart, since a large plant's state is tens of megabytes."""
        encoder = Encoder()
        pieces: list[bytes] = []
        for first in range(0, len(graph.tags), _AT_A_TIME):
            names = graph.tags[first : first + _AT_A_TIME]
            if text := ",".join(filter(None, (self._entry(graph, n, encoder) for n in names))):
                pieces += (b",", text.encode())
            await asyncio.sleep(pause)
        head = f'{{"saved_at": {time.time()}, "layouts": {encoder.layouts()}, "tags": ['
        body = [head.encode(), *pieces[1:], b"]}"]
        if self._writing is not None:  # a save that was cancelled may still be on its thread
            await asyncio.wait([self._writing])
        self._writing = asyncio.ensure_future(asyncio.to_thread(self._write, body))
        await asyncio.shield(self._writing)

    def _entry(self, graph: Graph, name: str, encoder: Encoder) -> str | None:
        try:
            state = encoder.encode(graph.save(name))
        except TypeError as error:
            plugin = graph.config.tags[name].method.plugin.name
            self._say(f'plugin "{plugin}" will start cold after a restart: {error}')
            return None
        return f'[{encoder.encode(name)},"{self._fingerprints[name]}",{state}]'

    def _write(self, body: list[bytes]) -> None:
        try:
            state_files.write(self._path, *body)
        except OSError as error:
            self._say(f"{self._path} cannot be written: {error.strerror}")

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)


def _fingerprint(tag: Tag) -> str:
    """Of what the learned state depends on. A setting at its default counts as not given."""
    choices = [
        (choice.plugin.name, choice.settings.model_dump(mode="json", exclude_defaults=True))
        for choice in (*tag.conversions, tag.method)
    ]
    facts: tuple[object, ...] = (
        astuple(tag.unit),
        tag.source,
        str(tag.address),
        tag.members,
        choices,
    )
    facts += tag.response_times
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]
