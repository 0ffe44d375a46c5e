"""`check --connect`: finds every input's series, and asks whether a write would be taken."""

import time
from collections.abc import Sequence
from dataclasses import replace

from thermofuse import Tag
from thermofuse_adapters.influxdb.server import InfluxError, Server
from thermofuse_adapters.influxdb.sink.writer import Writer
from thermofuse_adapters.influxdb.source.address import TELEGRAF_QUALITY, Address
from thermofuse_adapters.influxdb.source.queries import DAY, read_page, several_series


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
    faults, now = [], time.time_ns()
    for tag in inputs:
        assert isinstance(tag.address, Address)
        wanted = [tag.address]
        if tag.address.quality_field not in ("", TELEGRAF_QUALITY):
            wanted.append(replace(tag.address, field=tag.address.quality_field))
        for address in wanted:
            page = read_page(server, {address: now - DAY}, now, limit=1)
            if not page.points:
                page = read_page(server, {address: 0}, now, limit=1)
                page.several.clear()  # long ago
            if not page.points:
                faults.append(f"{tag.name}: there is no {address} in {server.settings.bucket}")
            elif page.several and address is tag.address:
                faults.append(several_series(tag.name, address))
    return faults
