"""What the words of a header say: a column's role, its name and its unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from thermofuse import Unit

_UNIT = re.compile(
    r"(?i)%\s?(rh|rf|hr)?|rh\s?\(?%\)?|[mkµu]?(v|a|w|wh|pa|bar|hz|g|l|m|s|Ω|ohms?|volts?)|hpa|psi[ag]?"
    r"|lx|lux|ppm|rpm|deg|degrees|min|sec|h|cm|[\w°²³^]{1,4}/[a-z][a-z²³^0-9]{0,3}"
)
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|[\[（]([^\[\]（）]*)[\]）]")
_AFTER_MARK = re.compile(r"(?:,\s*|\s*/\s*|\s+in\s+)([^\s,()]+(?: [CF]\b)?)")
_BARE = re.compile(r"(?i)[\s_-]*([°º˚*]\s?[CF]|℃|℉|(?<![a-z])deg(?:rees?)?[\s_.]?[CFK])(?![a-z])")
# "Line1/F", "T (min)" and "a,b,c"
_PART_OF_NAME = re.compile(r"[/,][A-Za-z]|\W*([a-z]|min|sec)\W*|, (?![CFK])[A-Z]")
_SUFFIX = re.compile(r"(?i)(?:^|[\s_])(celsius|fahrenheit|kelvin)$|temp[a-z]*[\s_]([CFK])$")

_TIME = (
    r"time|date|datetime|timestamp|stamp|ts|epoch|unix|unixtime|elapsed|uptime|millis|utc|clock"
    r"|zeit|uhrzeit|zeitstempel|zeitpunkt|datum|temps|heure|horodatage|tiempo|fecha|hora|tempo|ora"
    r"|tijd|tid|czas|cas|время|дата|时间|日期|時間|時刻|日時"
)
_ROLES = {
    # The whole name is about time: "Date/Time", but not "Time zone" nor "Residence time".
    "time": rf"((local|sample|log|rel|relative|test) )?(({_TIME}) ?)+"
    r"(string|local|gmt.*|[mnu]?s|sec|seconds|min|minutes|h|hours|days)?"
    r"|x value( [0-9]+)?|t|t [mnu]?s|t min|secs?|seconds|minutes|hours",
    "about time": rf"(.* )?({_TIME})( .*)?|last (changed|updated)|(created|updated|recorded) at",
    "series": r"(.* )?(tags?|name|id|tagname|varname|series|sensor|channel|device|entity|metric"
    r"|variable|measurement|field|point|probe|location|site|station|node|topic|signal|item|parameter"
    r"|fqn|tagpath|tag path|tag index|messstelle|kanal)",
    "value": r"((var|tag|float|num|numeric) ?)?(value|val|wert|messwert|valeur|valor|valore)",
    "quality": r"(.* )?(quality|validity|status|statuscode|status code|qualitat|qualite|is good"
    r"|dataintegrity)( [0-9]+)?",
    "unit": r"(.* )?(units?|uom|einheit|unite|unidad)( of measure(ment)?| [0-9]+)?",
    "counter": r"|no|nr|n|(entry )?id|idx|index|row|record|rec|line|scan|sample|reading|number|seq",
    "remark": r"(.* )?(comments?|notes?|remarks?|events?|alarms?|flags?|mode|state|marker|message"
    r"|reason|excluded|why|description|kommentar|status|quality)( .*)?",
    "bookkeeping": r"serial( number| no)?|quality detail",
}


@lru_cache(2**14)
def words(label: str) -> str:
    """`VarName (x)` gives `var name`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", label)
    text = unicodedata.normalize("NFKD", _BRACKETED.sub(" ", text).casefold())
    return " ".join(re.findall(r"[^\W0-9_]+|[0-9]+", re.sub("[\u0300-\u036f]", "", text)))


def says(label: str, role: str) -> bool:
    """Whether a column's name suggests a role."""
    return re.fullmatch(_ROLES[role], words(label[:200])) is not None


def unit_of(text: str) -> Unit | None:
    """The unit that a text is, if it is a well-known one."""
    text = text.strip()
    if bracketed := _BRACKETED.fullmatch(text):
        text = bracketed[1] or bracketed[2] or ""
    text = text.replace("°С", "°C")  # the Cyrillic letter
    # A degree sign that went through the wrong code page, or could not be written
    unit = Unit.parse(re.sub(r"^(Â°|Â?[øº¡?\ufffd]|o|'|\^)(?=[CF]$)", "°", text))
    return unit if unit.is_temperature or _UNIT.fullmatch(text) else None


def stated_unit(text: str) -> Unit | None:
    """The unit in a cell that is meant for one. What is not well known is a label."""
    label = text.strip(" ()[]")
    return unit_of(text) or (Unit.parse(label) if label.strip("-") else None)


def is_lettered(label: str, siblings: Iterable[str]) -> bool:
    """Beside `Probe (B)`, the C of `Probe (C)` is no unit."""
    letter = re.search(r"(?<=[(\[ ])[A-Z](?=[)\]]?$)", label)
    return bool(letter and f"{label[: letter.start()]}B{label[letter.end() :]}" in siblings)


def name_and_unit(label: str) -> tuple[str, Unit | None]:
    """`Temp, °F (S/N: 2002)` gives `Temp` and °F."""
    found = []
    for pattern in (_BRACKETED, _AFTER_MARK, _BARE):
        for match in pattern.finditer(label[:300]):
            unit = unit_of(match[match.lastindex or 0])
            if unit and not _PART_OF_NAME.fullmatch(match[0]):
                found.append((not unit.is_temperature, match.start(), unit))
    if found:
        _, start, unit = min(found, key=lambda entry: entry[:2])
        return label[:start].rstrip(" ,_-/") or label, unit
    suffix = _SUFFIX.search(label)
    return label, Unit.parse(suffix[1] or suffix[2]) if suffix else None
