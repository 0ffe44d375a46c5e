"""Users' text in a config, so that it is read back unchanged."""

import json
import re


def literal(text: str) -> str:
    """Text that is not taken for an environment variable."""
    return re.sub(r"\$\{[^}]*\}", r"$\g<0>", text)


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def toml_string(text: str) -> str:
    return _quoted(literal(text))


def _quoted(text: str) -> str:
    if '"' in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
