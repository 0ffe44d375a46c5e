"""The demo's config: the example file, with ports that are free and perhaps a historian."""

import os
import socket
import sys
import tomllib
from contextlib import suppress
from http.client import HTTPException
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

BUCKET = "thermofuse_demo"


def demo_document(plant: str) -> dict[str, Any]:
    """The package's copy of `examples/demo-<plant>.toml`."""
    return tomllib.loads((files(__package__) / f"{plant}.toml").read_text("utf-8"))


def choose_ports(document: dict[str, Any], *, usual: bool) -> None:
    """Give each connection a free port: with `usual`, its own if that is free."""
    for connection in document["connections"].values():
        url = urlsplit(connection["url"])
        try:
            port = _try_port(url.hostname, url.port if usual else 0)
        except OSError:
            port = _try_port(url.hostname, 0)
        connection["url"] = f"{url.scheme}://{url.hostname}:{port}"


def _try_port(host: str, port: int) -> int:
    with socket.socket() as probe:
        if sys.platform != "win32":  # as the servers do; on Windows it would share a busy port
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((host, port))
        return int(probe.getsockname()[1])


def add_historian(document: dict[str, Any], url: str) -> None:
    historian = {"type": "influxdb", "url": url, "bucket": BUCKET}
    for key in ("bucket", "org", "token", "username", "password"):
        if os.environ.get(variable := f"INFLUX_{key.upper()}"):
            historian[key] = f"${{{variable}}}"
    document["connections"]["historian"] = historian
    for table in (document["defaults"], *document["tags"].values()):
        if "to" in table:
            table["to"].append("historian")


def make_database(historian: dict[str, Any]) -> None:
    """Give an open 1.x server the demo's own database. On failure the sink says what is wrong."""
    if historian["bucket"] == BUCKET and not historian.keys() & {"token", "username"}:
        url = historian["url"].strip().rstrip("/") + "/query"
        query = urlencode({"q": f'CREATE DATABASE "{BUCKET}"'}).encode()
        with suppress(OSError, HTTPException, ValueError):
            build_opener(ProxyHandler({})).open(url, query, timeout=2).close()
