"""A first point list, for a spreadsheet."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from thermofuse import Unit
from thermofuse_adapters.opcua.browse.survey import Variable
from thermofuse_adapters.opcua.pki.certificates import printable
from thermofuse_adapters.toml_text import literal


def write_point_list(
    path: Path, tags: Mapping[str, Variable], groups: Mapping[str, Sequence[str]]
) -> None:
    """What is no temperature comes last, with a # before its name."""
    group_of = {member: name for name, members in groups.items() for member in members}
    # Excel needs the byte-order mark to take it for UTF-8.
    with path.open("x", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("Name", "Address", "Group", "Unit", "# Path", "# Value"))
        for name, each in sorted(tags.items(), key=lambda item: not item[1].may_be_a_sensor):
            writer.writerow(
                (
                    ("" if each.may_be_a_sensor else "# ") + _as_text(name),
                    literal(str(each.address)),
                    _as_text(group_of.get(name, "")),
                    _as_text(literal(Unit.parse(each.unit).name)) if each.unit else "",
                    _as_text(printable("/".join(each.path))),
                    "bad" if each.value is None else f"{each.value:g}",
                )
            )


def _as_text(cell: str) -> str:
    """Neither a formula to a spreadsheet, nor a comment to the list's reader."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@", "#", "'")) else cell
