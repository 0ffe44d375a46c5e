"""Shows the demo: a live table on a terminal, plain lines elsewhere, and a summary."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from thermofuse import Quality, Reason, Result
from thermofuse_adapters.tools.demo.plc import Plc
from thermofuse_adapters.tools.demo.scoring import Record

LINES_EVERY = 5.0  # seconds
NEWS_SHOWN = 8
ROOMY = 100  # columns of a terminal

_STYLES = {Quality.GOOD: "", Quality.UNCERTAIN: "yellow", Quality.BAD: "red"}


@contextmanager
def screen(plc: Plc, record: Record, urls: Mapping[str, str]) -> Iterator[Callable[[], None]]:
    """Yield the function to call after each scan."""
    console = Console(highlight=False)
    addresses = "\n".join(f"{label:<12}{url}" for label, url in urls.items())
    if not console.is_terminal or console.is_dumb_terminal:
        print(addresses, flush=True)
        yield _PlainLines(plc, record).show
        return

    def picture() -> Group:
        news = Text("\n".join(list(record.news)[-NEWS_SHOWN:]))
        table = _table(plc, record, gap=int(console.width >= ROOMY))
        return Group(Text(f"\n{addresses}\n"), table, Text(), news)

    root = logging.getLogger()
    handlers = [each for each in root.handlers if getattr(each, "stream", None) is sys.stderr]
    try:
        with Live(picture(), console=console, auto_refresh=False) as live:
            _log_to_stderr(handlers)  # Live's stand-in, which prints above the table
            yield lambda: live.update(picture(), refresh=True)
    finally:
        _log_to_stderr(handlers)


def _log_to_stderr(handlers: list[logging.Handler]) -> None:
    for handler in handlers:
        if isinstance(handler, logging.StreamHandler):
            handler.setStream(sys.stderr)


def _number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _quality(result: Result | None) -> str:
    return "bad waiting" if result is None else f"{result.quality} {result.reason}".strip()


def _columns(*headers: str, left: tuple[str, ...], gap: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, gap), show_edge=False)
    for header in headers:
        table.add_column(header, justify="left" if header in left else "right")
    return table


def _table(plc: Plc, record: Record, gap: int) -> Group:
    headers = ("°C", "raw A", "raw B", "raw C", "fused", "true", "sigma", "quality", "PI on")
    table = _columns(*headers, "valve", left=("°C", "quality", "PI on"), gap=gap)
    table.columns[7].min_width = len("good degraded")
    plant = plc.plant
    for name, truth in plant.truths().items():
        result = record.latest.get(name)
        raw: list[Text] = [Text()] * 3
        control = [Text(), Text()]
        if vessel := plant.vessels.get(name):
            raw = [_raw(plc, record, name, sensor) for sensor in vessel.layout.sensors]
            source = plc.selectors[name].source
            valve = f"{plc.controllers[name].valve:.0%}"
            control = [Text(source, "" if source == "fused" else "yellow"), Text(valve)]
        table.add_row(
            name,
            *raw,
            Text(_number(result.value if result else None), "bold"),
            _number(truth),
            _number(result.sigma if result else None, 3),
            Text(_quality(result), _STYLES[result.quality if result else Quality.BAD]),
            *control,
        )
    return Group(table, Text(f"{plant.time:.0f} s   * left out   Ctrl-C stops", "dim"))


def _raw(plc: Plc, record: Record, loop: str, sensor: str) -> Text:
    fused, own = record.latest.get(loop), record.latest.get(sensor)
    text = _number(plc.plant.readings[sensor])
    if (fused and sensor in fused.excluded) or (own and own.reason == Reason.OUTLIER):
        return Text(f"*{text}", "yellow")
    return Text(f" {text}")


class _PlainLines:
    def __init__(self, plc: Plc, record: Record) -> None:
        self._plc, self._record = plc, record
        self._due = 0.0

    def show(self) -> None:
        plant, record = self._plc.plant, self._record
        while record.news:
            print(record.news.popleft(), flush=True)
        if plant.time < self._due:
            return
        self._due = plant.time + LINES_EVERY
        for name, truth in plant.truths().items():
            result = record.latest.get(name)
            value, sigma = (result.value, result.sigma) if result else (None, None)
            parts = [f"fused {_number(value)}", f"true {truth:.2f}", f"sigma {_number(sigma, 3)}"]
            parts.append(_quality(result))
            if vessel := plant.vessels.get(name):
                raw = (_number(plant.readings[sensor]) for sensor in vessel.layout.sensors)
                parts += [f"raw {' '.join(raw)}", f"PI on {self._plc.selectors[name].source}"]
            print(f"{plant.time:5.0f} s  {name:<12}{'  '.join(parts)}", flush=True)


def print_summary(plc: Plc, record: Record) -> None:
    plant = plc.plant
    table = _columns(
        "", "raw A", "raw B", "raw C", "fused", "fused, largest", "good", left=("",), gap=1
    )
    for name in plant.truths():
        vessel, fused = plant.vessels.get(name), record.errors[name]
        sensors = vessel.layout.sensors if vessel else ()
        raw = [_number(record.errors[sensor].rms, 3) for sensor in sensors] or [""] * 3
        largest = _number(fused.largest if fused.count else None, 3)
        good = f"{record.good[name] / record.scans[name]:.0%}" if record.scans[name] else "-"
        table.add_row(name, *raw, _number(fused.rms, 3), largest, good)
    print(f"\nRMS error against the true temperature over {plant.time:g} s, in K")
    Console(highlight=False).print(table)
    if record.incidents:
        print("\nFaults")
    for incident in record.incidents:
        after = incident.caught_after
        lasted = min(plant.time - incident.began, incident.fault.stop - incident.fault.start)
        end = f"not caught in the {lasted:g} s that it lasted"
        if after is not None:
            end = f"caught after {after:g} s ({incident.reason})"
        print(f"{incident.began:5.0f} s  {incident}: {end}")
