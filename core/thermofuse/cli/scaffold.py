"""Writes a new plugin package from the templates beside this file."""

import re
from importlib.resources import files
from pathlib import Path
from string import Template

from thermofuse.errors import UsageError
from thermofuse.registry import Registry


def write_package(name: str, kind: str, folder: Path) -> Path:
    """Return the file that holds the plugin."""
    if not re.fullmatch(r"[a-z][a-z0-9]{0,39}([-_][a-z0-9]{1,40}){0,4}", name):
        raise UsageError(
            f'"{name}" will not do: use small letters, digits and -, as in "my-filter"'
        )
    if name in getattr(Registry(), f"{kind}s"):
        raise UsageError(f'the {kind} "{name}" exists already: choose another name')
    if folder.exists():
        raise UsageError(f"{folder} exists already: choose another name, or move it")
    package = f"thermofuse_{name.replace('-', '_')}"
    if package in ("thermofuse_plugins", "thermofuse_adapters"):
        raise UsageError(f'"{name}" is taken by thermofuse itself: choose another name')
    words = {
        "name": name,
        "kind": kind,
        "package": package,
        "Class": re.sub("[-_]", "", name.title()) + kind.title(),
    }
    templates = {
        "pyproject.toml": "pyproject",
        f"{package}/__init__.py": "hook",
        f"{package}/{kind}.py": kind,
        f"tests/test_{name.replace('-', '_')}.py": "adapter_test" if kind == "adapter" else "test",
    }
    if kind == "adapter":
        templates |= {"plant.toml": "adapter_config", "data/tank": "adapter_data"}
    for path, template in templates.items():
        text = (files("thermofuse.cli") / "templates" / f"{template}.txt").read_text("utf-8")
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(Template(text).substitute(words), "utf-8")
    return folder / package / f"{kind}.py"
