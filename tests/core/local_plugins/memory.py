"""An adapter that tests drive by hand, for faults that no real peer shows."""

import time

import thermofuse
from thermofuse import Adapter, hookimpl, setting


class Memory(Adapter):
    """Keeps what it is given."""

    name = "memory"
    reads = writes = True

    class Settings(thermofuse.Settings):
        trouble: str = setting("", "What goes wrong.")

    def bind(self, inputs, outputs):
        self.outputs = [tag.name for tag, _ in outputs]

    async def open(self):
        self.results, self.runs, self.closed = [], 0, False
        if self.settings.trouble == "open":
            raise OSError("the port is taken")

    async def run(self):
        self.runs += 1
        if self.settings.trouble == "run" and self.runs == 1:
            raise RuntimeError("it broke")
        await super().run()

    def publish(self, estimates):
        while self.settings.trouble == "block" and not hasattr(self, "released"):
            time.sleep(0.02)
        if self.settings.trouble == "publish":
            raise RuntimeError("it broke")
        self.results += list(estimates)  # at once, since the test reads from another thread

    async def close(self):
        self.closed = True


@hookimpl
def register_adapters():
    return [Memory]
