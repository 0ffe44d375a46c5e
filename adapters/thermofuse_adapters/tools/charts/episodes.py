"""What was wrong with a tag, or who was left out of it: from when, to when and why."""

from collections import deque
from dataclasses import dataclass

Finding = tuple[str, str]
"""A tag's name and the word for what is wrong with it."""


@dataclass(slots=True)
class Episode:
    who: str
    why: str
    start: int
    end: int | None = None  # None while it lasts


@dataclass(slots=True)
class Earlier:
    """All the episodes of one finding that are too old to be kept."""

    start: int
    end: int = 0
    count: int = 0
    lasted: int = 0  # nanoseconds


class Episodes:
    """One tag's latest episodes, and a sum of the earlier ones."""

    def __init__(self, most: int) -> None:
        self.open: dict[Finding, Episode] = {}
        self.closed: deque[Episode] = deque()
        self.earlier: dict[Finding, Earlier] = {}
        self.changed_at = 0
        self._most = most

    def note(self, time: int, findings: list[Finding]) -> None:
        """Say all that is wrong from `time` on. A second word for one time revises the first."""
        self.changed_at = time
        for finding in [finding for finding in self.open if finding not in findings]:
            episode = self.open.pop(finding)
            if time != episode.start:
                episode.end = max(time, episode.start)
                self.closed.append(episode)
        for finding in findings:
            if finding not in self.open:
                self.open[finding] = self._resume(finding, time) or Episode(*finding, time)
        while len(self.closed) > self._most:
            self._sum_up(self.closed.popleft())

    def kept(self) -> list[Episode]:
        return [*self.closed, *self.open.values()]

    def _sum_up(self, episode: Episode) -> None:
        assert episode.end is not None
        earlier = self.earlier.setdefault((episode.who, episode.why), Earlier(episode.start))
        earlier.end = episode.end
        earlier.count += 1
        earlier.lasted += episode.end - episode.start

    def _resume(self, finding: Finding, time: int) -> Episode | None:
        for episode in reversed(self.closed):
            if episode.end != time:
                break
            if (episode.who, episode.why) == finding:
                self.closed.remove(episode)
                episode.end = None
                return episode
        return None
