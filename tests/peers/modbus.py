"""Modbus devices played by pymodbus's server, and mbpoll as an independent client."""

import asyncio
import os
import re
import shutil
import struct
import subprocess
from collections import defaultdict
from contextlib import ExitStack, contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.peers import free_port

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
TABLES |= {5: "coil", 15: "coil", 6: "holding", 16: "holding"}
SIZE = 4096  # of each table


class Devices:
    """Devices 1 and 2 behind one `tcp`, `rtu+tcp` or `rtu` link, on the running event loop."""

    def __init__(self, scheme="tcp"):
        self.scheme, self.port = scheme, free_port()
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        self.memory = defaultdict(int)  # by device, table and register
        self.requests = []  # device, function, start, count
        self.written = []  # every word that a holding register was given
        self.refused = {}  # exception codes, by holding register
        self.lacks = set()  # function codes
        self.silent = set()  # devices that send nothing
        self.ignored = set()  # a request that begins at one of these registers gets no reply
        self._server, self._line = None, ExitStack()

    def set(self, start, form, *numbers, device=1, table="holding"):
        data = struct.pack(form, *numbers)
        for index, word in enumerate(struct.unpack(f">{len(data) // 2}H", data)):
            self.memory[device, table, start + index] = word

    def get(self, start, form=">h", device=1, table="holding"):
        words = [self.memory[device, table, start + i] for i in range(struct.calcsize(form) // 2)]
        return struct.unpack(form, struct.pack(f">{len(words)}H", *words))[0]

    def coil(self, number, device=1):
        return self.memory[device, "coil", number]

    def count(self, *functions):
        return sum(each[1] in functions for each in self.requests)

    async def start(self):
        devices = [self._device(number) for number in (1, 2)]
        keys = {"trace_packet": self._on_packet, "trace_pdu": self._on_pdu}
        if self.scheme == "rtu":
            self._server = ModbusSerialServer(devices, port=self._far_end, baudrate=115200, **keys)
        else:
            framer = FramerType.SOCKET if self.scheme == "tcp" else FramerType.RTU
            address = "127.0.0.1", self.port
            self._server = ModbusTcpServer(devices, framer=framer, address=address, **keys)
        await self._server.serve_forever(background=True)

    async def stop(self):
        if self._server:
            await self._server.shutdown()
        self._server = None

    async def __aenter__(self):
        if self.scheme == "rtu":
            self.path, self._far_end = self._line.enter_context(null_modem())
            self.url = f"rtu://{self.path}?baud=115200"
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()
        self._line.close()

    async def mbpoll(self, *options):
        """The numbers that mbpoll reads, once, counting from 0 and with the high word first."""
        if not (program := shutil.which("mbpoll")):
            pytest.skip("mbpoll is missing: install Debian's package of it")
        link = ["-m", "tcp", "-p", str(self.port), "127.0.0.1"]
        if self.scheme == "rtu":
            link = ["-m", "rtu", "-b", "115200", "-P", "none", self.path]
        command = [program, "-1", "-0", "-B", "-o", "10", *options, *link]
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return [float(each) for each in re.findall(r"(?m)^\[\d+\]:\s+(\S+)", done.stdout)]

    def _on_pdu(self, sending, pdu):
        if not sending:
            self.requests.append((pdu.dev_id, pdu.function_code, pdu.address, pdu.count))
        return pdu

    def _on_packet(self, sending, frame):
        if not sending:
            return frame
        is_ignored = any(start in self.ignored for _, _, start, _ in self.requests[-1:])
        return (
            b"" if is_ignored or frame[6 if self.scheme == "tcp" else 0] in self.silent else frame
        )

    def _device(self, device):
        async def act(function, first, start, count, registers, written):
            table = TABLES[function]
            if function in self.lacks:
                return ExcCodes.ILLEGAL_FUNCTION
            if table in ("coil", "discrete"):
                for index, bit in enumerate(written or ()):
                    self.memory[device, table, start + index] = int(bit)
                for index in range(len(registers[:4])):
                    bits = (self.memory[device, table, 16 * index + i] << i for i in range(16))
                    registers[index] = sum(bits)
                return None
            span = range(start, start + count)
            if table == "holding" and (hit := self.refused.keys() & span):
                return ExcCodes(self.refused[min(hit)])
            if written and device not in self.silent:
                self.set(start, f">{count}H", *written, device=device)
                self.written += written
            registers[start - first : start - first + count] = [
                self.memory[device, table, each] for each in span
            ]
            return None

        bits = [[SimData(0, count=64, values=False, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=SIZE, datatype=DataType.REGISTERS)] for _ in range(2)]
        return SimDevice(device, (*bits, *words), action=act)


@contextmanager
def null_modem():
    """The paths of two pseudo-terminals, joined as by a cable."""
    tty = pytest.importorskip("tty", reason="this system has no pseudo-terminals")
    loop, pairs = asyncio.get_running_loop(), [os.openpty(), os.openpty()]
    for (near, end), (far, _) in (pairs, pairs[::-1]):
        tty.setraw(end)
        loop.add_reader(near, lambda near=near, far=far: os.write(far, os.read(near, 4096)))
    try:
        yield [os.ttyname(end) for _, end in pairs]
    finally:
        for near, end in pairs:
            loop.remove_reader(near)
            os.close(near)
            os.close(end)
