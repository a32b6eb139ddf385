"""A reverse proxy that puts each listener under a path of its own, and rewrites no answer."""

from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tools import PATIENCE, daemon


class Prefixing(ThreadingHTTPServer):
    """`ports` has the port for each prefix. Any other path is kept in `strays`, and gets 404."""

    def __init__(self, ports):
        super().__init__(("127.0.0.1", 0), Forwarder)
        self.ports, self.strays = ports, []
        self.url = f"http://127.0.0.1:{self.server_port}"
        daemon(self.serve_forever, 0.02)

    def close(self):
        self.shutdown()
        self.server_close()


class Forwarder(BaseHTTPRequestHandler):
    def forward(self):
        prefix = next((own for own in self.server.ports if self.path.startswith(own + "/")), None)
        if not prefix:
            self.server.strays.append(self.path)
            return self.send_error(404)
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        listener = HTTPConnection("127.0.0.1", self.server.ports[prefix], timeout=PATIENCE)
        listener.request(self.command, self.path.removeprefix(prefix), body, dict(self.headers))
        answer = listener.getresponse()
        self.send_response_only(answer.status)
        for name, value in answer.getheaders():
            if name.lower() != "transfer-encoding":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.read())
        return listener.close()

    do_GET = do_POST = do_PUT = do_DELETE = forward

    def log_message(self, *_):
        pass
