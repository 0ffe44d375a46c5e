"""What a file's quality column says of each reading."""

import re

import numpy as np
import polars as pl

from thermofuse import Status, UsageError
from thermofuse_adapters.files.columns import labels

_WORDS = {
    Status.BAD: r"\b(bad|invalid|false|fault|fail|err|down|stale|disabled|time ?out|lost|null"
    r"|offline|disconnected|unavailable|not (ok|good|connected)|nok|schlecht|fehler|ungultig)",
    Status.UNCERTAIN: r"\b(uncertain|questionable|doubtful|suspect|substituted|unsicher)",
    Status.GOOD: r"^(good|ok|okay|valid|true|normal|gut|gultig)\b",
}
_UA_UNCERTAIN = 0x4000_0000


def _of_words(text: str) -> Status | None:
    words = labels.words(re.sub(r"[()\[\]]", " ", text))
    # The first word rules: "UncertainSensorFailure" is not bad.
    for part in (words.partition(" ")[0], words):
        for status, pattern in _WORDS.items():
            if re.search(pattern, part):
                return status
    return None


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
        self.understood = self.scheme is not None or any(map(_of_words, sample))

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
        if code is None and (status := _of_words(text)) is not None:
            return status
        if code is None or self.scheme is None:
            raise UsageError(
                f'column "{self.name}": cannot tell whether "{text[:40]}" means good: list what '
                "does with --good-quality, or ignore the column with --good-quality any"
            )
        if self.scheme == "WinCC":
            return Status.GOOD if code == 1 else Status.BAD
        if self.scheme == "OPC UA":
            return Status(min(code >> 30, Status.BAD))
        return {0xC0: Status.GOOD, 0x40: Status.UNCERTAIN}.get(code & 0xC0, Status.BAD)
