import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def receiver():
    """Hangs until it is released, then answers with its `failures`, then takes everything."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.authorization = self.headers["Authorization"]
            server.tried.append(body)
            server.release.wait()
            status = server.failures.pop(0) if server.failures else 204
            server.taken += [body] if status == 204 else []
            self.send_response(status)
            for header in server.answer_headers.items():
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.tried, server.taken, server.release = [], [], threading.Event()
        server.failures, server.answer_headers = [500], {}
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.release.set()
        server.shutdown()
