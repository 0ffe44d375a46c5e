"""The `browse` command. It is imported for `--help`, so the rest loads late."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from thermofuse import UsageError

if TYPE_CHECKING:
    from thermofuse_adapters.opcua.browse.survey import Variable
    from thermofuse_adapters.opcua.client.settings import ClientSettings

PASSWORD_VARIABLE = "OPCUA_PASSWORD"
_MAX_WIDTH = 60


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def browse(
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as opc.tcp://127.0.0.1:4840.")],
    init: Annotated[Path | None, _option("CONFIG", "Also write a new config that runs.")] = None,
    under: Annotated[str, _option("PATH", "Only tags whose path begins like this.")] = "",
    security: Annotated[
        str | None, _option("POLICY", "Such as Basic256Sha256, or none. Needed beyond loopback.")
    ] = None,
    security_mode: Annotated[
        str | None, _option("MODE", "Sign, or SignAndEncrypt, the default.")
    ] = None,
    trust: Annotated[
        str | None, _option("THUMBPRINT", "Trust the server's certificate, if it is this one.")
    ] = None,
    username: Annotated[
        str | None, _option("NAME", f"The password is taken from {PASSWORD_VARIABLE}.")
    ] = None,
    points: Annotated[
        Path | None, _option("FILE.csv", "Also write a point list, which --init then names.")
    ] = None,
) -> None:
    """List an OPC UA server's numeric tags, with node id, value and unit."""
    from thermofuse_adapters.opcua.browse import visit

    password = os.environ.get(PASSWORD_VARIABLE) if username else None
    if username and password is None:
        raise UsageError(f"--username: put the password into the variable {PASSWORD_VARIABLE}")
    settings = visit.settings_of(
        url=url,
        security=security,
        security_mode=security_mode,
        username=username,
        password=password,
    )
    if points and (points.suffix.lower() != ".csv" or points == init):
        raise UsageError(f"--points {points}: should be a file of its own that ends in .csv")
    if init and init.suffix.lower() in (".csv", ".xlsx"):
        raise UsageError(f"--init {init}: a config is TOML: for a point list, use --points")
    for path in filter(None, (init, points)):
        _check_new(path)
    pki_dir = (init.parent if init else Path()) / "state" / "pki"  # where `run` will look
    variables = visit.visit(settings, pki_dir, trust, under.lstrip("/"))
    if not variables:
        where = f' whose path begins with "{under}"' if under else " that this user may read"
        raise UsageError(f"{settings.url}: found no numeric tag{where}")
    summary = _write(settings, variables, init, points) if init or points else ""
    _list(variables)  # only now, since `| head` ends the process
    if summary:
        print(summary, file=sys.stderr)


def _write(
    settings: ClientSettings, variables: Sequence[Variable], init: Path | None, points: Path | None
) -> str:
    """Write the config and the point list, and return what to tell the user."""
    from thermofuse_adapters.opcua.browse import draft, names, point_list

    tags = names.tag_names(variables)
    sensors = sum(each.may_be_a_sensor for each in variables)
    groups = names.groups(tags)
    listed = _seen_from(init, points) if points else None
    if points:
        point_list.write_point_list(points, tags, groups)
    if init:
        with init.open("x", encoding="utf-8") as file:
            file.write(draft.draft(settings, PASSWORD_VARIABLE, tags, groups, listed))
    files = " and ".join(str(path) for path in (init, points) if path)
    summary = f"wrote {files}; sensors: {sensors}, proposed groups: {len(groups)}"
    if others := len(tags) - sensors:
        summary += f", other numbers, commented out: {others}"
    first = "" if sensors else "uncomment those that are sensors, then "
    step = f"thermofuse run {shlex.quote(init.as_posix())}" if init else "name it in `point_lists`"
    return f"{summary}\nnext: {first}{step}"


def _seen_from(config: Path | None, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), (config or path).resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise UsageError(f"{path}: exists already, and is left as it is: choose another name")
    if not path.parent.is_dir():
        raise UsageError(f"{path}: there is no folder {path.parent}")


def _list(variables: Sequence[Variable]) -> None:
    from thermofuse_adapters.opcua.client.error_messages import status_name

    rows = [("PATH", "VALUE", "UNIT", "NODE ID")]
    for each in variables:
        value = status_name(each.status) if each.value is None else f"{each.value:.7g}"
        rows.append(
            (_shown("/".join(each.path)), value, _shown(each.unit), _shown(str(each.address)))
        )
    widths = [min(_MAX_WIDTH, max(len(row[column]) for row in rows)) for column in range(3)]
    for path, value, unit, address in rows:
        print(f"{path:<{widths[0]}}  {value:>{widths[1]}}  {unit:<{widths[2]}}  {address}")


def _shown(text: str) -> str:
    """A server's text must not steer the terminal, nor fail in its code page."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)
