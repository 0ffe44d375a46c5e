"""The requests of the Modbus application protocol, and which addresses can share one."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from thermofuse_adapters.modbus.addresses import Address

READ = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS = 5, 6, 15, 16
MAX_WRITE = 123  # registers

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
BUSY, NO_PATH, NO_ANSWER = 6, 10, 11
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal data address",
    ILLEGAL_VALUE: "illegal data value",
    DEVICE_FAILURE: "device failure",
    5: "acknowledge",
    BUSY: "device busy",
    8: "memory parity error",
    NO_PATH: "gateway path unavailable",
    NO_ANSWER: "gateway target failed to respond",
}


class Refused(ValueError):
    """An exception reply."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.code = code


class Request(NamedTuple):
    device: int
    function: int
    start: int
    size: int  # registers or coils
    data: bytes = b""  # to write: two bytes for each

    @classmethod
    def to_read(cls, block: Sequence[Address]) -> Request:
        first, end = block[0], max(each.end for each in block)
        return cls(first.device or 0, READ[first.table], first.start, end - first.start)

    def pdu(self) -> bytes:
        head = struct.pack(">BH", self.function, self.start)
        if self.function in (WRITE_COIL, WRITE_REGISTER):
            return head + self.data
        data = self.data
        if self.function == WRITE_COILS:
            bits = sum(bool(byte) << index for index, byte in enumerate(data[::2]))
            data = bits.to_bytes(-(-self.size // 8), "little")
        return head + struct.pack(">H", self.size) + (bytes([len(data)]) + data if data else b"")

    @property
    def reply_size(self) -> int:
        """In bytes, from the function code on."""
        if self.data:
            return 5
        return 2 + (2 * self.size if self.function >= READ["holding"] else -(-self.size // 8))

    def is_answered_by(self, reply: bytes) -> bool:
        if reply[0] == self.function | 0x80:
            return len(reply) >= 2
        if self.data:  # the reply repeats the function and the address
            return reply[:3] == struct.pack(">BH", self.function, self.start)
        return reply[0] == self.function and len(reply) == self.reply_size

    def content(self, reply: bytes) -> bytes:
        """What was read, with two bytes for each register or coil. Raises `Refused`."""
        if reply[0] & 0x80:
            raise Refused(reply[1])
        if self.function != READ["coil"]:
            return reply[2:]
        bits = int.from_bytes(reply[2:], "little")
        return b"".join(bytes([0, bits >> index & 1]) for index in range(self.size))


def blocks_of(addresses: Iterable[Address], most: int, gap: int = 0) -> list[list[Address]]:
    """Neighbours that fit one request of `most` registers. No number is cut in two."""
    blocks: list[list[Address]] = []
    end = 0
    for each in sorted(addresses, key=lambda each: (each.device or 0, each.table, each.start)):
        first = blocks[-1][0] if blocks else None
        beside = first and (first.device, first.table) == (each.device, each.table)
        if first and beside and each.start - end <= gap and each.end - first.start <= most:
            blocks[-1].append(each)
            end = max(end, each.end)
        else:
            blocks.append([each])
            end = each.end
    return blocks


def halves(block: list[Address]) -> list[list[Address]]:
    return [block[: len(block) // 2], block[len(block) // 2 :]]
