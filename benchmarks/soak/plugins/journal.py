"""A sink that lists every estimate in a file, as the reference for what InfluxDB should hold."""

from thermofuse import Adapter, hookimpl


class Journal(Adapter):
    """Writes `journal.csv` in the state folder."""

    name = "journal"
    writes = on_standby = True

    def publish(self, estimates):
        with (self.port.state_dir / "journal.csv").open("a") as file:
            file.writelines(f"{e.tag},{e.time},{e.quality}\n" for e in estimates)


@hookimpl
def register_adapters():
    return [Journal]
