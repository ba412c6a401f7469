"""A service that asks `fleet-agent sidecar` about each request: python3 service.py"""

import json
import os
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

SIDECAR = os.environ.get("SIDECAR", "127.0.0.1:4004")
PORT = int(os.environ.get("PORT", "8080"))
SCOPE = "reports:write"


def check(authorization: str) -> tuple[int, dict[str, str], bytes]:
    """Gives the sidecar's reply. Never cache it: a cached answer outlives a ban."""
    try:
        with closing(HTTPConnection(SIDECAR, timeout=10)) as sidecar:
            sidecar.request("GET", f"/require/{SCOPE}", headers={"Authorization": authorization})
            reply = sidecar.getresponse()
            return reply.status, {name.lower(): text for name, text in reply.getheaders()}, reply.read()
    except (OSError, HTTPException):
        refusal = {"error": "store_unavailable", "message": "Tokens cannot be checked now."}
        return 503, {"retry-after": "1"}, json.dumps(refusal).encode()


class Service(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self) -> None:
        status, headers, body = check(self.headers.get("Authorization", ""))
        if status == 200:
            body = json.dumps({"user": unquote(headers["x-auth-user"])}).encode()
        self.send_response(status)
        for name in ("www-authenticate", "retry-after"):
            if name in headers:
                self.send_header(name, headers[name])
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


ThreadingHTTPServer(("127.0.0.1", PORT), Service).serve_forever()
