"""What a status says of its reading, as historians, building systems and Telegraf spell it."""

import re
import unicodedata
from functools import lru_cache

from thermofuse import Status

# Telegraf writes "OK (0x0)", or a sentence, a name and the code, or for an unknown code only that.
_UA_TEXT = re.compile(r"(?:^|\()(0x[0-9a-f]{1,8})\)?$", re.IGNORECASE)
_UA_NAME = re.compile(r"\bStatus(?:Code)?[._]?(Good|Uncertain|Bad)")
_NO_FAULT = r"^no (fault|error|alarm)s?( detected)?$"
_WORDS = {
    Status.BAD: r"\b(bad|invalid|false|fault|fail|err|down|stale|disabled|time ?out|lost|null"
    r"|offline|disconnected|unavailable|unreliable|not (ok|good|valid|reliable|connected)|nok"
    r"|no (data|input|sensor|signal|response)|comm\w* loss|(over|under|out of) ?(range|service)"
    r"|open (loop|circuit|wire)|short(ed| circuit)|burn ?out|broken|missing"
    r"|schlecht|fehler|ungultig|storung)",
    Status.UNCERTAIN: r"\b(uncertain|questionable|doubtful|suspect|substituted|unsicher)",
    Status.GOOD: r"^(good|ok|okay|valid|true|normal|reliable|gut|gultig)\b",
}
_ALARM = r"((in|un ?acked|unack|high|low|hi|lo|hihi|lolo|alarm|warning|overridden) ?)+"


@lru_cache(4096)
def status_of(text: str) -> Status | None:
    """The status that words or an OPC UA code in hexadecimal give, or None if they give none.

    A decimal number gives none: 0 is good in OPC UA and bad in OPC DA.
    """
    text = text.strip()
    if name := _UA_NAME.search(text):
        return Status[name[1].upper()]
    code = _UA_TEXT.search(text)
    coded = ua_status(int(code[1], 16)) if code else None
    if coded:  # OPC DA's codes are all small, and so look good: then the first word decides
        return coded
    words = _words(text)
    if re.fullmatch(_NO_FAULT, words):
        return Status.GOOD
    # The first word rules: "UncertainSensorFailure" is not bad.
    for part in (words.partition(" ")[0], "" if code else words):
        for status, pattern in _WORDS.items():
            if re.search(pattern, part):
                return status
    return coded


def is_alarm(text: str) -> bool:
    """Whether a status only tells of an alarm limit. The reading itself is then sound."""
    return re.fullmatch(_ALARM, _words(text)) is not None


def is_ua_text(text: str) -> bool:
    """Whether a text is an OPC UA status beyond doubt, whatever its column or field is called."""
    return bool(_UA_NAME.search(text) or (_UA_TEXT.search(text) and text.endswith(")")))


def ua_status(code: int) -> Status:
    """Of an OPC UA status code, by its two highest bits."""
    return Status(min(code % 2**32 >> 30, Status.BAD))


def da_status(code: int) -> Status:
    """Of an OPC DA quality: 192 is good, 64 uncertain and 0 bad."""
    return {0xC0: Status.GOOD, 0x40: Status.UNCERTAIN}.get(code & 0xC0, Status.BAD)


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text[:300])
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced.casefold()))
    return " ".join(re.findall(r"[^\W0-9_]+|[0-9]+", plain))
