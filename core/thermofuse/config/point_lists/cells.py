"""From a cell's text to the value that the key would have in TOML."""

import re
from collections.abc import Callable

from thermofuse.config.text import parse_value

_TRUTHS = {  # as Excel saves them in its commoner languages
    **dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "no", "falsch", "faux", "falso", "onwaar"), False),
}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_IS_NUMBER = re.compile(_NUMBER).fullmatch
_BETWEEN = r"\.{2,3}|…|to|;|/|[-–]|,\s"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|NAME\?|[A-Z/0]{3,8}!)")
_STRAIGHT = str.maketrans("“”„‘’\xa0", '"""\'\' ')
_MAX_NUMBER = 100  # characters


def plain(cell: str) -> str:
    """Less what only keeps a spreadsheet from reading it as a formula or a number."""
    cell = cell.strip()
    if cell[:1] in "'=#":
        if _SPREADSHEET_ERROR.fullmatch(cell):
            raise ValueError(f"holds the spreadsheet's error {cell}")
        if found := re.fullmatch(r"""="([^"]*)"|'([-=+@#'].*)""", cell):
            return found[1] or found[2] or ""
    return cell


class CellReader:
    """Where `dots_group`, as in a file with semicolons, 1.500 may be fifteen hundred."""

    def __init__(self, dots_group: bool) -> None:
        self._unclear = re.compile(rf"[-+]?[1-9]\d{{0,2}}[,{'.' * dots_group}]\d{{3}}").fullmatch

    def parser(self, key: tuple[str, ...]) -> Callable[[str], object]:
        """It raises `ValueError`."""
        if len(key) > 1:
            return self._setting
        parsers: dict[str, Callable[[str], object]] = {
            **dict.fromkeys(("name", "group", "from", "unit"), str),
            **dict.fromkeys(("frozen_after", "hold_for", "response_time"), self._span),
            **dict.fromkeys(("to", "fuse"), _names),
            "address": _address,
            "range": self._range,
            "accuracy": self._accuracy,
        }
        return parsers.get(key[0], self._setting)

    def _number(self, text: str) -> float:
        if self._unclear(text):
            raise ValueError(
                f"{text} may have decimals or thousands: "
                f"write {re.sub('[.,]', '', text)}, or give it a fourth decimal"
            )
        return int(text) if text.lstrip("+-").isdigit() else float(text.replace(",", "."))

    def _setting(self, cell: str) -> object:
        if cell[0] in '{["':
            return _toml(cell)
        text = cell.replace("−", "-")
        # An identifier such as 007 stays text.
        if len(text) < _MAX_NUMBER and _IS_NUMBER(text) and not re.match(r"0\d", text):
            return self._number(text)
        return _TRUTHS.get(cell.lower(), cell)

    def _span(self, cell: str) -> object:
        if clock := re.fullmatch(r"(\d{1,5}):(\d\d):(\d\d)", cell):
            return "{}h{}min{}s".format(*clock.groups())
        if isinstance(value := self._setting(cell), str) and len(value) < _MAX_NUMBER:
            return re.sub(r"\d+[.,]\d+", lambda found: f"{self._number(found[0]):f}", value)
        return value

    def _range(self, cell: str) -> object:
        text = cell.strip("[]() ").replace("−", "-")
        between = _BETWEEN + "|," * (text.count(",") == 1)
        pattern = rf"({_NUMBER})\s*(?:{between})\s*({_NUMBER})"
        if len(text) < _MAX_NUMBER and (found := re.fullmatch(pattern, text)):
            return [self._number(found[1]), self._number(found[2])]
        raise ValueError("should be two numbers, such as -50..200")

    def _accuracy(self, cell: str) -> object:
        """A bare 1 or 2 stays text, since it may be a class."""
        if cell in ("1", "2"):
            return cell
        return self._setting(re.sub(r"^(±|\+/?-)\s*(?=.)", "", cell))


def _address(cell: str) -> object:
    return _toml(cell) if cell[0] == "{" else cell


def _names(cell: str) -> object:
    if cell[0] in "{[":
        return _toml(cell)
    return [name.strip() for name in cell.split(";" if ";" in cell else ",") if name.strip()]


def _toml(cell: str) -> object:
    return parse_value(cell if '"' in cell else cell.translate(_STRAIGHT))
