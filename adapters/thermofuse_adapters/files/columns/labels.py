"""What the words of a header say: a column's role, its name and its unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from thermofuse import Unit

_UNIT = re.compile(
    r"(?i)%\s?(rh|rf|hr)?|rh\s?\(?%\)?|[mkµu]?(v|a|w|wh|pa|bar|hz|g|l|m|s|Ω|ohms?|volts?)|hpa|psi[ag]?"
    r"|lx|lux|ppm|rpm|deg|degrees|min|sec|h|cm|[mµu]?[va] ?(dc|ac)"
    r"|[\w°²³^]{1,4}/[a-z][a-z²³^0-9]{0,3}"
)
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|[\[（]([^\[\]（）]*)[\]）]")
_AFTER_MARK = re.compile(r"(?:,\s*|\s*/\s*|\s+in\s+)([^\s,()]+(?: [CF]\b)?)")
_BARE = re.compile(r"(?i)[\s_-]*([°º˚*]\s?[CF]|℃|℉|(?<![a-z])deg(?:rees?)?[\s_.]?[CFK])(?![a-z])")
# "Line1/F", "T (min)", "a,b,c" and "Ch 1 (VDC)"
_PART_OF_NAME = re.compile(
    r"[/,][A-Za-z]|\W*([a-z]|min|sec)\W*|, (?![CFK])[A-Z]|(?i:\W*[mµu]?[va] ?[da]c\W*)"
)
_SUFFIX = re.compile(r"(?i)(?:^|[\s_])(celsius|fahrenheit|kelvin)$|temp[a-z]*[\s_]([CFK])$")
_OTHER_SUFFIX = re.compile(
    r"(%\s?(?i:rh|rf)?)$|\(([mµu]?[VA] ?[DA]C)\)$|:(m?V|mA)$"
    r"|[\s_](hPa|kPa|m?bar|ppm|lux|rpm|kWh?|mV|mA)$"
)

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
    r"|fqn|tagpath|tag path|tag index|messstelle|kanal"
    r"|(tag|sensor|device|channel|point|probe|node|var)(id| ?no| ?nr| number))",
    "value": r"((var|tag|float|int|num|numeric) ?)?(value|val|wert|messwert|valeur|valor|valore)",
    "quality": r"(.* )?(quality|validity|status|statuscode|status code|qualitat|qualite|is good"
    r"|dataintegrity|reliability)( [0-9]+)?",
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


def named_unit(text: str) -> Unit | None:
    """As `unit_of`, and also a scale after a word for temperature, as in `K-Temp F`."""
    scale = re.fullmatch(r"(?i).{0,12}(?:temp|degree)\w*\W+([CF])", text.strip())
    return unit_of(scale[1] if scale else text)


def stated_unit(text: str) -> Unit | None:
    """The unit in a cell that is meant for one. What is not well known is a label."""
    label = text.strip(" ()[]")
    blank = label.strip("-").casefold() in ("", "none")
    return named_unit(text) or (None if blank else Unit.parse(label))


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
    if suffix := _SUFFIX.search(label):
        return label, Unit.parse(suffix[1] or suffix[2])
    suffix = _OTHER_SUFFIX.search(label)
    return label, unit_of(suffix[suffix.lastindex or 0]) if suffix else None
