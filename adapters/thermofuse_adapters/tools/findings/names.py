"""What a series' name and unit say: whether it is a temperature, and what it may belong with."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from enum import IntEnum

from thermofuse import Unit
from thermofuse_adapters.files.columns.labels import words


class Kind(IntEnum):
    """How surely a name and a unit show a measured temperature."""

    OTHER = 0
    UNKNOWN = 1
    LIKELY = 2  # a place or a probe: `Jacket`, `Ch 2`
    TAGGED = 3  # `TT101`, `T2`
    STATED = 4  # by a word or a unit


# These outweigh a word for temperature: they are about one, and measure none.
_ABOUT = (
    r"set ?points?|set|setp|stpt|spt?|sv|target|soll\w*|\w+sollwert|consigne|limit|lim|threshold"
    r"|alarms?|hyst\w*|deadband|offset|delta|diff\w*|err|error|std|stdev|sd|sigma|qual|quality|qc"
    r"|status|flag|mode|count|counter|enabled?|cmd|command|demand|rate|slope|ror|kp|ki|kd|gain"
)
_STATED = (
    r"\w*temp(?!o)\w*|tmp|thermo(couple|meter)\w*|thermistor|celsius|fahrenheit"
    r"|температур\w*|\w*温度\w*"
)
_QUANTITY = (
    r"\w*humid\w*|hum|rh|\w*feucht\w*|moisture|press|pres|\w*pressure|\w*druck|baro\w*|flow\w*"
    r"|durchfluss|level|fullstand|niveau|valve|ventil|damper|position|pos|speed|rpm|freq\w*|power"
    r"|leistung|energy|current|curr|amps?|volt\w*|spannung|strom|batt?|battery|vbatt?|vcc|ohms?"
    r"|resistance|light|lux|illumin\w*|co 2|voc|tvoc|ppm|pm|ph|do|oxygen|conductivity|turb"
    r"|turbidity|stage|salinity|wind|wind(speed|dir\w*)|rain\w*|precip\w*|radiation|irradiance"
    r"|occupancy|motion|pir|sound|weight|mass|torque|vibration|load|duty|pwm|op|mv|cv|running|run"
    r"|on|open|state|label|id|index|digits|rssi|latitude|lon|longitude|altitude|elevation|time"
    r"|hours|message|[fpla](t|i|ic|it|e)(?= [0-9]{2})(?! 1000?\b)|([tfl]c?|pc)v(?= [0-9])"
    r"|(?<=[0-9] )[hp]$"
)
_TAGGED = r"t|t[teic]|ti[ct]|rtd|ntc|pt 1000?|ds 18 b 20|[a-z]at|[be]t|dew ?(point|pt)"
_LIKELY = (
    r"jacket|inlet|outlet|supply|return|ambient|amb|room|air|water|oil|tank|vat|bath|oven|furnace"
    r"|kiln|reactor|boiler|fridge|freezer|chamber|bearing|winding|zone|core|surface|soil|outside"
    r"|inside|outdoor|probe|sensor|ch|channel|vorlauf|rucklauf|kessel|aussen|raum|fuhler"
)
# Names that differ in one of these are of different places, or one is worked out from the other.
_CONTRASTS = (
    r"top|upper|oben|mid|middle|mitte|bottom|bot|lower|unten",
    r"in|inlet|out|outlet|supply|return|vorlauf|rucklauf",
    r"[0-9]+ (?:mm|cm|m|ft)",
)
_DERIVED = r"min|max|cor|corr|corrected|filt|filtered|smoothed|fused|dew ?(?:point|pt)|wet ?bulb"
_FIRST_LETTERS = set("abcdef")


def kind_of(name: str, unit: Unit | None) -> Kind:
    """`unit` is None if nothing states it."""
    text = words(name[:300].replace("(", " ").replace("[", " "))
    if (unit and not unit.is_temperature and unit.name.casefold() != "deg") or _has(text, _ABOUT):
        return Kind.OTHER
    if (unit and unit.is_temperature) or _has(text, _STATED):
        return Kind.STATED
    if re.search(r"\bt[teic]{0,2} [0-9]{2}", text) and not _has(text, "op|mv|cv|out|output"):
        return Kind.TAGGED
    if _has(text, _QUANTITY) or re.search(r"\btic?\b.* (out|output)$", text):
        return Kind.OTHER
    if _has(text, _TAGGED):
        return Kind.TAGGED
    return Kind.LIKELY if _has(text, _LIKELY) else Kind.UNKNOWN


def place_of(name: str) -> tuple[str, ...]:
    """The words of a name that bear on what it may be grouped with."""
    text = words(name[:300])
    return tuple(" ".join(re.findall(rf"\b(?:{p})\b", text)) for p in (_DERIVED, *_CONTRASTS))


def are_apart(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether two results of `place_of` rule out a group."""
    contrasts = zip(first[1:], second[1:], strict=True)
    return first[0] != second[0] or any(a and b and a != b for a, b in contrasts)


def lettered(names: Iterable[str]) -> dict[str, list[str]]:
    """Names that differ only in a last letter, by their stem: TT101A, Temp_a, TempL and TEMPA.

    Kp and Ki, or SP and SV, are words.
    """
    families = defaultdict(list)
    for name in names:
        if name[-1:].isalpha():
            families[name[:-1]].append(name)
    return {
        stem: own for stem, own in families.items() if _are_lettered(stem, {n[-1] for n in own})
    }


def numbered(names: Iterable[str]) -> list[list[str]]:
    """Names that differ only in their last number, in its order."""
    families = defaultdict(list)
    for name in names:
        if parts := re.fullmatch(r"(.*?)([0-9]{1,9})(\D*)", name):
            families[parts[1], parts[3]].append((int(parts[2]), name))
    return [[name for _, name in sorted(own)] for own in families.values() if len(own) > 1]


def unused(name: str, taken: Collection[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def _are_lettered(stem: str, letters: set[str]) -> bool:
    set_off = not stem[-1:].isalpha() or (stem[-1].islower() and "".join(letters).isupper())
    return len(letters) > 1 and (set_off or {each.lower() for each in letters} <= _FIRST_LETTERS)


def _has(text: str, pattern: str) -> bool:
    return re.search(rf"\b({pattern})\b", text) is not None
