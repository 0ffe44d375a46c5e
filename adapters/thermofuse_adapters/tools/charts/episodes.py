"""What was wrong with a tag, or who was left out of it: from when, to when and why."""

from collections import Counter, deque
from dataclasses import dataclass

Finding = tuple[str, str]
"""A tag's name and the word for what is wrong with it."""


@dataclass(slots=True)
class Episode:
    who: str
    why: str
    start: int
    end: int | None = None  # None while it lasts


class Episodes:
    """One tag's latest episodes, and totals over all of them."""

    def __init__(self, most: int) -> None:
        self.open: dict[Finding, Episode] = {}
        self.closed: deque[Episode] = deque(maxlen=most)
        self.changed_at = 0
        self._counts: Counter[Finding] = Counter()
        self._lengths: Counter[Finding] = Counter()

    def note(self, time: int, findings: list[Finding]) -> None:
        """Say all that is wrong from `time` on. A second word for one time revises the first."""
        self.changed_at = time
        for finding in [finding for finding in self.open if finding not in findings]:
            episode = self.open.pop(finding)
            if time != episode.start:
                episode.end = max(time, episode.start)
                self.closed.append(episode)
                self._counts[finding] += 1
                self._lengths[finding] += episode.end - episode.start
        for finding in findings:
            if finding not in self.open:
                self.open[finding] = self._resume(finding, time) or Episode(*finding, time)

    def kept(self) -> list[Episode]:
        return [*self.closed, *self.open.values()]

    def totals(self, now: int) -> dict[Finding, tuple[int, int]]:
        """How often each finding was made, and for how many nanoseconds in all."""
        counts, lengths = self._counts.copy(), self._lengths.copy()
        for finding, episode in self.open.items():
            counts[finding] += 1
            lengths[finding] += max(0, now - episode.start)
        return {finding: (count, lengths[finding]) for finding, count in counts.items() if count}

    def _resume(self, finding: Finding, time: int) -> Episode | None:
        for episode in reversed(self.closed):
            if episode.end != time:
                break
            if (episode.who, episode.why) == finding:
                self.closed.remove(episode)
                self._counts[finding] -= 1
                self._lengths[finding] -= time - episode.start
                episode.end = None
                return episode
        return None
