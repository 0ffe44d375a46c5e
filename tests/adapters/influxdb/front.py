"""An HTTP server in front of a real influxd, to give the answers that 1.6 cannot be made to."""

import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Front(ThreadingHTTPServer):
    """`answer(path, body, headers)` gives `(status, body, headers)`, or None to pass it on.

    Its `/ping` names `version`, and without one is not there.
    """

    def __init__(self, influxd, answer, version=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.behind, self.answer = influxd.url, answer
        self.version = version
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that was killed is no error here."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        version = self.server.version
        self._send(*((204, b"", {"X-Influxdb-Version": version}) if version else (404, b"", {})))

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.server.answer(self.path, body, self.headers)
        self._send(*(answer or self._pass_on(body)))

    def _send(self, status, text, headers):
        self.send_response(status)
        for key, value in (headers | {"Content-Length": len(text)}).items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(text)

    def _pass_on(self, body):
        headers = {"Content-Type": self.headers["Content-Type"]}
        request = urllib.request.Request(self.server.behind + self.path, body, headers)
        try:
            answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return answer.status, answer.read(), {}

    def log_message(self, *_):
        pass
