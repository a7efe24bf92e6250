"""Stands in for a CMMS or a chat channel: prints each webhook that it gets. See docs/getting-started.md."""

import sys
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        print(body.decode(errors="replace"), flush=True)
        self.send_response(204)
        self.end_headers()

    def log_request(self, *_: object) -> None:
        """Keeps the request lines out of the output."""


port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
with HTTPServer(("127.0.0.1", port), Handler) as server:
    print(f"Waiting for notifications on http://127.0.0.1:{port}", flush=True)
    try:
        server.serve_forever()
    except KeyboardInterrupt:
        pass
