"""A robot's push endpoint on loopback, which can be told to misbehave."""

import json
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Push:
    key: str
    body: dict
    received_at: float


@dataclass
class Endpoint:
    url: str = ""
    manner: str = "accept"
    """accept, refuse, lose_reply or slow"""
    pushes: list[Push] = field(default_factory=list)

    def of(self, experiment):
        return [push for push in self.pushes if push.body["experiment"] == experiment]


@contextmanager
def push_endpoint():
    endpoint, closing = Endpoint(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            manner = endpoint.manner
            endpoint.pushes.append(Push(self.headers["Idempotency-Key"], body, time.time()))
            if manner == "slow":
                closing.wait(30)
            if manner in ("accept", "refuse"):
                self.send_response(204 if manner == "accept" else 503)
                self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        endpoint.url = f"http://127.0.0.1:{server.server_port}/pulses"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield endpoint
        finally:
            closing.set()
            server.shutdown()
