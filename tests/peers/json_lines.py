"""A peer in a process of its own, driven by one JSON line for each command and each answer."""

import asyncio
import inspect
import json
import queue
import subprocess
import sys
import threading

from tests.peers import ROOT, Peer


class PeerError(Exception):
    """The peer answered a command with an error."""


class JsonLines(Peer):
    """Calls block, so from a running event loop make them with `asyncio.to_thread`."""

    def __init__(self, command, env=None):
        self._command, self._env = command, env
        self._lock = threading.Lock()
        self.process = None
        self.events = []  # what the peer said unasked

    def start(self):
        self._answers = queue.Queue()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        self.process = subprocess.Popen(self._command, cwd=ROOT, env=self._env, **pipes)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def call(self, command, **arguments):
        with self._lock:
            print(json.dumps([command, arguments]), file=self.process.stdin, flush=True)
            answer = self._answers.get(timeout=120)
        if "error" in answer:
            raise PeerError(answer["error"])
        return answer.get("result")

    def kill(self):
        """End the process as a power cut would."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self._listener.join()
            self.process.stdin.close()
            self.process.stdout.close()
            self.process = None

    def _listen(self):
        for line in self.process.stdout:
            if line.startswith('{"event"'):
                self.events.append(json.loads(line)["event"])
            elif line.startswith(('{"result"', '{"error"')):  # libraries print here too
                self._answers.put(json.loads(line))
        self._answers.put({"error": "the process ended"})


async def obey(player):
    """The other end: each command is a method of `player`."""
    while line := await asyncio.to_thread(sys.stdin.readline):
        command, arguments = json.loads(line)
        try:
            result = getattr(player, command)(**arguments)
            answer = {"result": await result if inspect.isawaitable(result) else result}
        except Exception as error:
            answer = {"error": repr(error)}
        print(json.dumps(answer), flush=True)
