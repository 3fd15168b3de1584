"""A loopback HTTP server that takes Apprise's JSON messages."""

import json
import queue
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "hook-9f3a71c2"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        status = self.server.status
        self.server.messages.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.server.answering.wait()
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_arguments):
        pass


@contextmanager
def inbox():
    """It answers with `status`, and hangs while `answering` is cleared."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.status, server.messages, server.answering = 200, queue.Queue(), threading.Event()
        server.url = f"json://127.0.0.1:{server.server_port}/{TOKEN}?rto=600"
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.answering.set()
            server.shutdown()
