"""The addresses that do not work, each logged when its fault begins and when it ends."""

import logging

log = logging.getLogger(__name__)


class Faults:
    def __init__(self, connection: str, verb: str) -> None:
        self._connection, self._verb = connection, verb
        self.current: dict[str, str] = {}

    def note(self, label: str, fault: str) -> None:
        if self.current.get(label) != fault:
            self.current[label] = fault
            log.warning("%s: %s", self._connection, self.sentence(label, fault))

    def clear(self, label: str) -> None:
        if self.current.pop(label, None):
            log.info("%s: can %s %s now", self._connection, self._verb, label)

    def keep_only(self, labels: set[str]) -> None:
        self.current = {label: fault for label, fault in self.current.items() if label in labels}

    def sentence(self, label: str, fault: str) -> str:
        return f"cannot {self._verb} {label}: {fault}"
