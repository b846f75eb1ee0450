"""A loopback proxy in front of an S3 or GCS test server, which records requests and adds faults."""

import http.client
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


@dataclass
class Request:
    method: str
    path: str
    headers: dict

    @property
    def start(self):
        """The first byte of a download, or None for any other request."""
        wanted = self.headers.get("range")
        return int(wanted.removeprefix("bytes=").partition("-")[0]) if wanted else None


class Proxy(ThreadingHTTPServer):
    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream = urlsplit(upstream).netloc
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.before = lambda request: None  # May return a status and a body to answer with.
        self.bytes_to_send = lambda request, size: size


class _Handler(BaseHTTPRequestHandler):
    def forward(self):
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, self.path, headers)
        content = self.rfile.read(int(headers.get("content-length", 0)))
        self.server.requests.append(request)
        if refusal := self.server.before(request):
            (status, body), passed = refusal, []
        else:
            upstream = http.client.HTTPConnection(self.server.upstream)
            upstream.request(self.command, self.path, content, headers)
            response = upstream.getresponse()
            status, body, passed = response.status, response.read(), response.getheaders()
            upstream.close()
        self.send_response_only(status)
        for name, value in passed or [("Content-Length", len(body))]:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body[: self.server.bytes_to_send(request, len(body))])

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward


@contextmanager
def proxying(upstream):
    with Proxy(upstream) as proxy:
        thread = threading.Thread(target=proxy.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
            thread.join()
