"""`thermofuse`, which adds up the CPU time of its alarms, and logs that and all it has used."""

import logging
import signal
import time

from thermofuse.alarms.journal import Journal
from thermofuse.alarms.system import AlarmSystem
from thermofuse.alarms.watch import Watch
from thermofuse.cli.app import main

spent = {}


def timed(owner, name):
    method, spent[name] = getattr(owner, name), 0.0

    def call(*arguments):
        began = time.thread_time()
        try:
            return method(*arguments)
        finally:
            spent[name] += time.thread_time() - began

    setattr(owner, name, call)


def report(*_):
    logging.warning("CPU seconds: %f of %f", sum(spent.values()), time.process_time())


if __name__ == "__main__":
    for place in ((Watch, "see"), (AlarmSystem, "review"), (Journal, "_do")):
        timed(*place)
    signal.signal(signal.SIGUSR1, report)
    main()
