"""A copy of the present, which a thread can write out while the engine carries on."""

from thermofuse_adapters.dashboard.board import Board


class Snapshot:
    def __init__(self, board: Board) -> None:
        recorder = board.recorder
        self.tags, self.exclusions = recorder.tags, recorder.exclusions
        self.latest, self.tallies = recorder.latest.copy(), recorder.tallies.copy()
        self.health = board.health()
        self.open_alarms = board.port.open_alarms()
