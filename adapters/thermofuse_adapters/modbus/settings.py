"""The keys of a `modbus` connection, and of an entry in `to` that names one."""

from __future__ import annotations

import re
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import parse_qsl, urlsplit

from pydantic import PlainValidator, WithJsonSchema, field_validator, model_validator

from thermofuse import Duration, PolledSource, UsageError, setting
from thermofuse_adapters.modbus.addresses import Address
from thermofuse_adapters.write_back import VALUE, Target

MAX_READ = 125  # registers in one request, by the protocol
_PARITIES = {word[:size]: word[0].upper() for word in ("none", "even", "odd") for size in (1, 4)}
_FORMS = "should be such as tcp://192.0.2.10:502, rtu+tcp://192.0.2.10:4001 or rtu:///dev/ttyUSB0"


class Url(NamedTuple):
    scheme: str
    place: str  # a host, or a serial port
    port: int = 0
    baud: int = 0
    parity: str = "N"
    stop_bits: int = 1

    @classmethod
    def parse(cls, text: str) -> Url:
        try:
            parts = urlsplit(text.strip())
            port = parts.port
        except ValueError:
            raise ValueError(_FORMS) from None
        if parts.scheme == "rtu" and (place := parts.netloc + parts.path):
            place = place.lstrip("/") if re.fullmatch(r"(?i)/com\d+", place) else place
            return cls("rtu", place, 0, *_line_settings(parts.query))
        more = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
        if parts.scheme not in ("tcp", "rtu+tcp") or not parts.hostname or more or port == 0:
            raise ValueError(_FORMS)
        return cls(parts.scheme, parts.hostname, port or 502)

    def __str__(self) -> str:
        return f"{self.place}:{self.port}" if self.port else self.place


def _line_settings(query: str) -> tuple[int, str, int]:
    keys = {"baud": "9600", "parity": "none", "stop_bits": "1"}
    for key, value in parse_qsl(query.lower(), keep_blank_values=True):
        if key not in keys:
            raise ValueError(UsageError.unknown("option", key, keys))
        keys[key] = value
    if not re.fullmatch(r"[1-9]\d{1,6}", keys["baud"]):
        raise ValueError("`baud` should be a number such as 9600")
    if keys["parity"] not in _PARITIES:
        raise ValueError("`parity` should be none, even or odd")
    if keys["stop_bits"] not in ("1", "2"):
        raise ValueError("`stop_bits` should be 1 or 2")
    return int(keys["baud"]), _PARITIES[keys["parity"]], int(keys["stop_bits"])


class ModbusSettings(PolledSource.Settings):
    timeout: Duration = setting(
        1.0, "How long a device may take to answer.", unit="s", ge=0.01, le=60
    )
    url: str = setting(
        ..., "tcp://HOST:502, rtu+tcp://HOST:PORT, or rtu:///dev/ttyUSB0?baud=9600&parity=even."
    )
    device: int = setting(1, "The unit id, where an address gives none.", ge=0, le=255)
    word_order: Literal["big", "little"] = setting(
        "big", "Where an address gives none. `big` has the high word first."
    )
    byte_order: Literal["big", "little"] = setting(
        "big", "The same for the two bytes of a register."
    )
    max_registers: int = setting(MAX_READ, "The most in one request.", ge=1, le=MAX_READ)
    max_gap: int = setting(
        0, "How many unused registers may be read to save a request.", ge=0, le=MAX_READ
    )

    @field_validator("url")
    @classmethod
    def _is_a_url(cls, url: str) -> str:
        Url.parse(url)
        return url


def _written_address(given: object) -> Address:
    address = Address.parse(given)
    if address.table == "input":
        raise ValueError("an input register cannot be written: give a `holding` register")
    return address


_Written = Annotated[
    Address,
    PlainValidator(_written_address),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]}),
]


class WriteTarget(Target):
    address: _Written = setting(..., "The holding registers that get the value.")
    quality_address: _Written | None = setting(
        None, "A coil or a register: 1 while `address` holds an accepted value."
    )
    heartbeat_address: _Written | None = setting(
        None, "A register that counts seconds while the engine runs, or a coil that toggles."
    )

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.address.table == "coil":
            raise ValueError("a coil cannot hold the value: give `address` a `holding` register")
        for key, address in self.addresses().items():
            if (address.scale, address.offset) != (1, 0):
                if key != VALUE:
                    raise ValueError(f"`{key}` takes no `scale` or `offset`")
                if (self.scale, self.offset) != (1, 0):
                    raise ValueError("give `scale` or `offset` in `address` or beside it, not both")
        return self
