"""Packs the report's data, scripts and styles into one file."""

import base64
import hashlib
import html
import json
from pathlib import Path
from string import Template
from typing import Any

from thermofuse_adapters.files.output.writers import whole
from thermofuse_adapters.tools.charts.assets import shared_assets

_STATIC = Path(__file__).with_name("static")


def write_document(path: Path, data: dict[str, Any]) -> None:
    """Write the page whole, or leave `path` as it was."""
    text = _page(data)
    try:
        with whole(path) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def _page(data: dict[str, Any]) -> str:
    files = [*shared_assets().values(), _STATIC / "report.css", _STATIC / "report.js"]
    texts = [(file.suffix, file.read_text(encoding="utf-8")) for file in files]
    scripts = [text for suffix, text in texts if suffix == ".js"]
    return Template((_STATIC / "report.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(data["title"]),
        hashes=" ".join(f"'sha256-{_digest(script)}'" for script in scripts),
        styles="".join(text for suffix, text in texts if suffix == ".css"),
        # With no "<" in it, no tag's name can end the element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
