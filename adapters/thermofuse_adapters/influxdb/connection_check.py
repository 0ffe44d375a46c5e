"""`check --connect`: finds every input's series, and asks whether a write would be taken."""

import time
from collections.abc import Sequence
from dataclasses import replace

from thermofuse import Tag
from thermofuse_adapters.influxdb.server import InfluxError, Server
from thermofuse_adapters.influxdb.sink.writer import Writer
from thermofuse_adapters.influxdb.source.address import TELEGRAF_QUALITY, Address
from thermofuse_adapters.influxdb.source.queries import DAY, read_page, several_series

LOOK_BACK_DAYS = 30  # where a query cannot span all time


def find_faults(server: Server, inputs: Sequence[Tag], writes: bool) -> list[str]:
    faults = []
    try:
        if writes:
            Writer(server).check()
        elif not inputs:  # it holds a `history`, and its user may have no right to write
            read_page(server, {Address(server.settings.measurement, (), "value"): 0}, 1, limit=1)
    except InfluxError as error:
        faults.append(str(error))
    try:
        faults += _input_faults(server, inputs)
    except InfluxError as error:
        faults.append(str(error))
    return list(dict.fromkeys(faults))


def _input_faults(server: Server, inputs: Sequence[Tag]) -> list[str]:
    wanted: list[tuple[Tag, Address]] = []
    for tag in inputs:
        assert isinstance(tag.address, Address)
        wanted.append((tag, tag.address))
        if tag.address.quality_field not in ("", TELEGRAF_QUALITY):
            wanted.append((tag, replace(tag.address, field=tag.address.quality_field)))
    faults, now, missing = [], time.time_ns(), set[Address]()
    for tag, address in wanted:
        page = read_page(server, {address: now - DAY}, now, limit=1)
        if page.several and address is tag.address:
            faults.append(several_series(tag.name, address))
        if not page.points and (
            server.longest_span or not read_page(server, {address: 0}, now, limit=1).points
        ):
            missing.add(address)
    where = server.settings.bucket
    if missing and server.longest_span:
        missing = _not_found(server, missing, now - LOOK_BACK_DAYS * DAY, now)
        where += f" in the last {LOOK_BACK_DAYS} days"
    return faults + [f"{t.name}: there is no {a} in {where}" for t, a in wanted if a in missing]


def _not_found(server: Server, addresses: set[Address], start: int, stop: int) -> set[Address]:
    while addresses and start < stop:
        page = read_page(server, dict.fromkeys(addresses, start), stop, limit=10_000)
        addresses, start = addresses - page.points.keys(), page.stop
    return addresses
