import re
from pathlib import Path

from thermofuse import PolledSource, setting


class OneWireAdapter(PolledSource):
    """DS18B20 and similar sensors, through Linux's 1-Wire files. An address is a sensor's id."""

    name = "one-wire"

    class Settings(PolledSource.Settings):
        folder: Path = setting(Path("/sys/bus/w1/devices"), "Has a folder for each sensor.")

    def read(self, address: str) -> float:
        if not self.settings.folder.is_dir():
            raise ConnectionError(f"no folder {self.settings.folder}: is the w1 driver loaded?")
        text = (self.settings.folder / address / "w1_slave").read_text()
        if not (found := re.search(r"YES\s+(.*) t=(-?\d+)", text)):
            raise ValueError("its answer failed the CRC")
        if set(found[1].split()) == {"00"}:  # which passes the CRC, and would read 0 °C
            raise ValueError("its data line is held low")
        return int(found[2]) / 1000
