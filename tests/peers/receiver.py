"""An HTTP server on loopback that takes a webhook's posts."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.peers import Peer, free_port


class Receiver(Peer):
    """It answers with `status` once `answering` is set, and keeps the posts that it accepts."""

    def __init__(self, certificate=None):
        """With a `certificate`, a PEM file that holds its key too, it speaks TLS."""
        self._certificate = certificate
        self.port, self.status, self.posts, self.asked = free_port(), 200, [], []
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self.port}/hook/s3cret-path"
        self.answering, self._server = threading.Event(), None
        self.answering.set()

    @property
    def events(self):
        return [event for post in list(self.posts) for event in post["events"]]

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                receiver.asked.append(self.headers)
                receiver.answering.wait()
                if (status := receiver.status) == 200:
                    receiver.posts.append(body)
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self._certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(self._certificate)
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def kill(self):
        self.answering.set()
        if self._server:
            self._server.shutdown()
            self._server.server_close()
