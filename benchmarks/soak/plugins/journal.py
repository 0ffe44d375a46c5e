"""A sink that lists every estimate in a file, on a standby host too."""

from thermofuse import Adapter, hookimpl


class Journal(Adapter):
    """Writes `journal.csv` in the state folder."""

    name = "journal"
    writes = on_standby = True

    def publish(self, estimates):
        with (self.port.state_dir / "journal.csv").open("a") as file:
            for each in estimates:
                numbers = f"{each.reading},{each.value},{each.sigma}"
                file.write(f"{each.tag},{each.time},{numbers},{each.quality},{each.reason},\n")


@hookimpl
def register_adapters():
    return [Journal]
