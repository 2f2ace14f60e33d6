"""The page's server: on loopback, with four addresses, and for reading only."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from socketserver import ThreadingTCPServer
from typing import Any

from fas import InputError
from faslab.results.documents import to_json
from faslab.watch.board import Board
from faslab.watch.picture import picture

_LOOPBACK = "127.0.0.1"
_OWN_NAMES = (_LOOPBACK, "localhost")
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'"
_MOST_BUSY = 0.03  # the share of the time that pictures may take, whoever asks and however often
_PATIENCE_S = 5.0


class PageServer(ThreadingTCPServer):
    """Answers each browser on a thread of its own, and waits for none of them.

    Attributes:
        was_asked: Whether any page has asked for a picture.
        end_was_seen: Set once a page has been sent a picture from after the end.
    """

    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would let another program share it

    def __init__(self, board: Board, port: int) -> None:
        super().__init__((_LOOPBACK, port), _Handler)
        self.was_asked = False
        self.end_was_seen = threading.Event()
        self._board = board
        self._lock = threading.Lock()
        self._picture = b""
        self._status = ""
        self._stale_s = 0.0

    @property
    def url(self) -> str:
        """Where the page is."""
        return f"http://{_LOOPBACK}:{self.server_address[1]}/"

    def latest(self) -> tuple[bytes, bool]:
        """A recent picture, and whether it shows the end."""
        with self._lock:
            self.was_asked = True
            if time.monotonic() >= self._stale_s or self._status != self._board.status:
                began_s, used_s = time.monotonic(), time.thread_time()
                document = picture(self._board)
                self._picture = to_json(document).encode()
                self._status = document["status"]
                self._stale_s = began_s + (time.thread_time() - used_s) / _MOST_BUSY
            return self._picture, self._status != "running"

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that hangs up is no error."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


@contextmanager
def serving(board: Board, port: int = 0) -> Iterator[PageServer]:
    """Serve a board's page in the background, on that port or else on any that is free."""
    try:
        server = PageServer(board, port)
    except OSError as error:
        raise InputError(
            f"Cannot serve the live page on port {port}: {error.strerror}. Choose another with "
            "--watch-port."
        ) from None
    board.is_served = True
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    """Any method but GET is answered with "not implemented"."""

    server: PageServer
    timeout = _PATIENCE_S

    def do_GET(self) -> None:
        # Another site could point its own name at loopback, and then read the answers.
        if self.headers.get("Host", "").partition(":")[0].lower() not in _OWN_NAMES:
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
        elif self.path == "/picture.json":
            body, is_last = self.server.latest()
            self._send(body, "application/json")
            if is_last:
                self.server.end_was_seen.set()
        elif self.path in _FILES:
            name, kind = _FILES[self.path]
            self._send((resources.files("faslab.watch") / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is the bench's."""

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)
