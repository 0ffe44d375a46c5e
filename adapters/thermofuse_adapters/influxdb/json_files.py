"""Small versioned JSON files, which appear whole or not at all."""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

log = logging.getLogger(__name__)

_Content = TypeVar("_Content")


def save(path: Path, version: int, body: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(json.dumps({"version": version, "body": body}, separators=(",", ":")))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def load(path: Path, version: int, parse: Callable[[Any], _Content]) -> _Content | None:
    """None if there is no file. One that is damaged, or of another version, is set aside."""
    try:
        document = json.loads(path.read_bytes())
        if document["version"] == version:
            return parse(document["body"])
        why = "is of another version"
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError):
        why = "is damaged"
    aside = path.with_suffix(".damaged")
    log.warning("%s %s: set aside as %s", path, why, aside.name)
    with suppress(OSError):
        path.replace(aside)
    return None
