"""A peer in a process of its own, driven by one JSON line for each command and each answer."""

import json
import queue
import subprocess
import threading

from tests.peers import ROOT


class PeerError(Exception):
    """The peer answered a command with an error."""


class JsonLines:
    """Calls block, so from a running event loop make them with `asyncio.to_thread`."""

    def __init__(self, command, env=None):
        self._command, self._env = command, env
        self._lock = threading.Lock()
        self.process = None
        self.events = []  # what the peer said unasked

    def launch(self):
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

    def __exit__(self, *_):
        self.kill()
