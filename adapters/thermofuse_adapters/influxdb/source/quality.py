"""What the field beside a value, such as Telegraf's `Quality`, says of each point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thermofuse import Status
from thermofuse_adapters import statuses
from thermofuse_adapters.influxdb.source.address import TELEGRAF_QUALITY, Address

_DA_GOOD = 192


class QualityReader:
    """Give it each address's points in the order of time.

    The code 0 is good in OPC UA and bad in OPC DA. Unless `good_code` tells, a series counts as
    DA's from its first 192 on.
    """

    def __init__(self) -> None:
        self.advice: dict[Address, str] = {}  # for those whose field was not understood
        self._da_since: dict[Address, int] = {}

    def statuses(self, address: Address, times: np.ndarray, cells: Sequence[Any]) -> np.ndarray:
        cells = [_as_number(cell) for cell in cells] if _has_digits(cells) else cells
        if address.good_code is None and _DA_GOOD in cells:
            first = int(times[cells.index(_DA_GOOD)])
            self._da_since[address] = min(first, self._da_since.get(address, first))
        since = self._da_since.get(address)
        cut = len(cells) if since is None else int(times.searchsorted(since))
        found = bytearray()
        for part, good_code in ((cells[:cut], address.good_code), (cells[cut:], _DA_GOOD)):
            meanings = {cell: self._status(address, cell, good_code) for cell in set(part)}
            found.extend(map(meanings.__getitem__, part))
        return np.frombuffer(found, np.uint8)

    def miss(self, address: Address) -> None:
        """Values came without the field."""
        if address.quality_field != TELEGRAF_QUALITY:
            words = f'{address} has points without "{address.quality_field}", which count as good'
            self.advice.setdefault(address, words)

    def _status(self, address: Address, cell: Any, good_code: int | None) -> Status:
        if cell is None or cell == "":
            return Status.GOOD
        if isinstance(cell, bool):
            return Status.GOOD if cell == (good_code != 0) else Status.BAD
        if isinstance(cell, str):
            status = Status.GOOD if statuses.is_alarm(cell) else statuses.status_of(cell)
            mend = "set quality_field = false if it holds no status"
        else:
            status = _status_of_code(int(cell), good_code)
            mend = "set `good_code` to 0 (OPC UA), 192 (OPC DA) or 1, or quality_field = false"
        if status is not None:
            return status
        # A field that merely has Telegraf's name may hold anything.
        trusted = cell == 0 or address.quality_field == TELEGRAF_QUALITY
        status = Status.GOOD if trusted else Status.UNCERTAIN
        self.advice.setdefault(
            address,
            f'the field "{address.quality_field}" beside {address} holds {cell!r:.40}, '
            f"which is taken as {status.name.lower()}: {mend}",
        )
        return status


def _status_of_code(code: int, good_code: int | None) -> Status | None:
    if code == good_code:
        return Status.GOOD
    if good_code == _DA_GOOD:
        return statuses.da_status(code)
    if not 0 <= code < 256 and not good_code:
        return statuses.ua_status(code)
    return None if good_code is None else Status.BAD


def _has_digits(cells: Sequence[Any]) -> bool:
    return any(_as_number(cell) is not cell for cell in set(cells))


def _as_number(cell: Any) -> Any:
    return int(cell) if isinstance(cell, str) and cell.isdecimal() and len(cell) < 20 else cell
