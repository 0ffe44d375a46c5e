"""What a file's quality column says of each reading."""

import re

import numpy as np
import polars as pl

from thermofuse import Status, UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.statuses import da_status, is_alarm, status_of, ua_status

_UA_UNCERTAIN = 0x4000_0000


def judged(text: str) -> Status | None:
    """What words say of a reading. One that is beyond an alarm limit is still sound."""
    if not re.search(r"\w", text) or is_alarm(text):
        return Status.GOOD
    return status_of(text)


def _code(text: str) -> int | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})([.,]0+)?", text)
    return int(whole[1]) % 2**32 if whole else None


def _scheme_of(name: str, cells: list[str]) -> str | None:
    codes = {code for cell in cells if (code := _code(cell)) is not None}
    if any(code >= _UA_UNCERTAIN for code in codes):
        return "OPC UA"
    if any(192 <= code <= 219 for code in codes) or "opc quality" in labels.words(name):
        return "OPC DA" if "ua" not in labels.words(name).split() else "OPC UA"
    if re.search("status ?code", labels.words(name)) and not any(0 < c < 0x400 for c in codes):
        return "OPC UA"
    return "WinCC" if labels.words(name) == "validity" else None


class QualityColumn:
    """Words are understood, and the codes of OPC DA, OPC UA and WinCC. Otherwise it asks."""

    def __init__(self, name: str, sample: list[str], good: str | None) -> None:
        self.name = name
        self._good = good and {self._plain(word) for word in good.split(",")}
        self.scheme = _scheme_of(name, sample)
        words = [judged(text) for text in sample if _code(text) is None]
        known = bool(words) and None not in words
        self.understood = self.scheme is not None or known or any(words)
        # A `Status` of words such as `Heating` is about something else, until it says `Bad`.
        self.foreign = bool(words) and "status" in labels.words(name)
        self.foreign &= not (self.understood or good)

    def read(self, cells: pl.Series) -> np.ndarray:
        cells = cells.cast(pl.String).fill_null("")
        texts = cells.unique(maintain_order=True).to_list()
        self.scheme = self.scheme or _scheme_of(self.name, [text.strip() for text in texts])
        statuses = [int(self._status(text.strip())) for text in texts]
        return cells.replace_strict(texts, statuses, return_dtype=pl.UInt8).to_numpy()

    @staticmethod
    def _plain(text: str) -> int | str:
        return text.strip().casefold() if (code := _code(text.strip())) is None else code

    def _status(self, text: str) -> Status:
        if not text:
            return Status.GOOD
        if self._good:
            good = "any" in self._good or self._plain(text) in self._good
            return Status.GOOD if good else Status.BAD
        code = _code(text)
        if code is None and (status := judged(text)) is not None:
            self.foreign &= status == Status.GOOD
            return status
        if self.foreign:
            return Status.GOOD
        if code is None or self.scheme is None:
            raise UsageError(
                f'column "{self.name}": cannot tell whether "{text[:40]}" means good: list what '
                "does with --good-quality, or ignore the column with --good-quality any"
            )
        if self.scheme == "WinCC":
            return Status.GOOD if code == 1 else Status.BAD
        if self.scheme == "OPC UA":
            return ua_status(code)
        return da_status(code)
