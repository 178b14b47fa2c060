"""An HTTP server on loopback that records what it is sent."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes
    at: float

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """`answer(request)` gives a status, or (status, JSON body), or (status, JSON body, headers)."""

    def __init__(self, answer=lambda request: 200, port=0, tls=None, host="127.0.0.1"):
        self.answer = answer
        self.requests = []
        self.taken = []
        self._server = ThreadingHTTPServer((host, port), _Handler)
        self._server.receiver = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://{host}:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def keys(self):
        """The `webhook-id` of each request that it took."""
        return [request.headers["webhook-id"] for request in self.taken]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        receiver = self.server.receiver
        headers = {name.lower(): value for name, value in self.headers.items()}
        body = self.rfile.read(length := int(headers["content-length"]))
        if len(body) < length:
            return  # the sender was killed in mid-request, and no real server would take that
        request = Request(self.command, self.path, headers, body, time.monotonic())
        receiver.requests.append(request)
        answer = receiver.answer(request)
        status, message, extra = (*answer, {})[:3] if isinstance(answer, tuple) else (answer, None, {})
        if status < 300:
            receiver.taken.append(request)
        reply = b"" if message is None else json.dumps(message).encode()
        with suppress(OSError):
            self.send_response(status)
            for name, value in {"content-length": len(reply), **extra}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(reply)

    do_PATCH = do_POST

    def log_message(self, *_):
        pass
