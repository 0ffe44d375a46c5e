"""Starts the PLC and the host, scans until told to stop, and stops them."""

import asyncio
import logging
import os
import shutil
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from thermofuse import Config, Host, UsageError, load_config, warm_up
from thermofuse_adapters.tools.demo import configs
from thermofuse_adapters.tools.demo.physics import SCAN, Plant
from thermofuse_adapters.tools.demo.plants import LAYOUTS
from thermofuse_adapters.tools.demo.plc import Plc
from thermofuse_adapters.tools.demo.scoring import Record
from thermofuse_adapters.tools.demo.screens import print_summary, screen

log = logging.getLogger(__name__)

FIRST_VALUE_WAIT = 20.0  # seconds; after that the table shows what is missing

_LABELS = {"page": "Dashboard", "plc": "PLC", "scada": "Fused tags"}


def run_demo(plant: str, duration: float, influx: str | None, webhook: str | None = None) -> None:
    # The PLC's library warns of plain connections and logs a taken port with a traceback.
    if not log.isEnabledFor(logging.DEBUG):
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with TemporaryDirectory(prefix="thermofuse-demo-", ignore_cleanup_errors=True) as folder:
        asyncio.run(_Session(plant, influx, webhook, Path(folder)).run(duration))


class _Session:
    def __init__(self, plant: str, influx: str | None, webhook: str | None, folder: Path) -> None:
        self._name, self._influx, self._folder = plant, influx, folder
        self._webhook = webhook
        self._plant = Plant(LAYOUTS[plant])
        self._record = Record(self._plant)
        self._stop = asyncio.Event()

    async def run(self, duration: float) -> None:
        loop = asyncio.get_running_loop()
        _on_signal(self._abandon)
        async with AsyncExitStack() as stack:
            try:
                plc, host = await self._start(stack, usual_ports=True)
            except OSError:  # another program took a port between the look and the listen
                await stack.aclose()
                plc, host = await self._start(stack, usual_ports=False)
            _on_signal(lambda: loop.call_soon_threadsafe(self._stop.set))
            failure = asyncio.create_task(host.wait())
            failure.add_done_callback(lambda _: self._stop.set())
            stack.callback(failure.cancel)
            await self._scan(plc, host.config, duration)
        if self._plant.time:
            print_summary(plc, self._record)

    def _abandon(self) -> None:
        """A first start compiles on a thread that cannot be cancelled, and has nothing to save."""
        shutil.rmtree(self._folder, ignore_errors=True)
        os._exit(0)

    async def _start(self, stack: AsyncExitStack, *, usual_ports: bool) -> tuple[Plc, Host]:
        document = configs.demo_document(self._name)
        configs.choose_ports(document, usual=usual_ports)
        if self._influx is not None:
            configs.add_historian(document, self._influx)
        if self._webhook is not None:
            document["connections"]["hook"] = {"type": "webhook", "url": self._webhook}
        try:
            config = load_config(document, folder=self._folder)
        except UsageError as error:
            text = str(error).replace("connections.historian.url", "--influx")
            raise UsageError(text.replace("connections.hook.url", "--webhook")) from None
        if self._influx is not None:
            await asyncio.to_thread(configs.make_database, document["connections"]["historian"])
        await asyncio.to_thread(warm_up, config, wait=False)
        plc = await stack.enter_async_context(Plc(self._plant, _url(config, "plc")))
        return plc, await stack.enter_async_context(Host(config, self._record.observe))

    async def _scan(self, plc: Plc, config: Config, duration: float) -> None:
        clock = asyncio.get_running_loop().time
        urls = {label: _url(config, name) for name, label in _LABELS.items()}
        with screen(plc, self._record, urls) as show:
            # The plant's time, and with it the script of faults, begins once the host is reading.
            latest = clock() + FIRST_VALUE_WAIT
            while not self._record.all_good and clock() < latest and await self._sleep(0.02):
                pass
            show()
            due = clock() + SCAN
            while self._plant.time < duration and await self._sleep(due - clock()):
                self._record.score()
                show()
                await plc.scan()
                self._record.note_faults()
                due = max(due + SCAN, clock() + SCAN / 2)  # after a stall, no burst of scans

    async def _sleep(self, seconds: float) -> bool:
        """Whether to go on."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stop.wait(), max(seconds, 0.001))
        return not self._stop.is_set()


def _on_signal(action: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())


def _url(config: Config, connection: str) -> str:
    return str(config.document["connections"][connection]["url"])
