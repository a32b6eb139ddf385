"""Private authorities, and a web server for the host to call, with or without TLS."""

import json
import ssl
import subprocess
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

from tools import program


class Pair(NamedTuple):
    certificate: Path
    key: Path

    def table(self, **more):
        """As the configuration file writes it."""
        files = {**self._asdict(), **more}
        return "{ " + ", ".join(f'{name} = "{path}"' for name, path in files.items()) + " }"

    def der(self):
        return ssl.PEM_cert_to_DER_cert(self.certificate.read_text())


class Authority:
    def __init__(self, folder):
        self.folder = folder
        self.ca, self.key = self._make(uuid.uuid4().hex, "-addext", "keyUsage=keyCertSign")

    def _make(self, name, *more):
        stem = self.folder / uuid.uuid4().hex
        pair = Pair(stem.with_suffix(".pem"), stem.with_suffix(".key"))
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        files = ["-out", pair.certificate, "-keyout", pair.key]
        command = [program("openssl", "openssl"), *request.split(), *files, *more]
        subprocess.run(command, check=True, capture_output=True)
        return pair

    def issue(self, name="127.0.0.1"):
        names = f"subjectAltName={'IP' if name[0].isdigit() else 'DNS'}:{name}"
        extensions = ["-addext", names, "-addext", "basicConstraints=CA:FALSE"]
        return self._make(name, "-CA", self.ca, "-CAkey", self.key, *extensions)

    def client(self, pair=None):
        """Trusts this authority, and shows `pair`."""
        context = ssl.create_default_context(cafile=self.ca)
        if pair:
            context.load_cert_chain(*pair)
        return context

    def server(self, pair):
        """Shows `pair`, and wants a certificate from this authority."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.ca)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_cert_chain(*pair)
        return context


class Server(ThreadingHTTPServer):
    """Keeps each request's body, and the reason for each failed handshake."""

    def __init__(self, tls=None, answer=None):
        super().__init__(("127.0.0.1", 0), Recorder)
        self.tls, self.answer, self.bodies, self.failures = tls, answer, [], []
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, request, address):
        if not self.tls:
            return super().finish_request(request, address)
        try:
            secured = self.tls.wrap_socket(request, server_side=True)
        except OSError as error:
            return self.failures.append(str(error))
        with secured:
            return super().finish_request(secured, address)

    def close(self):
        self.shutdown()
        self.server_close()


class Recorder(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.bodies.append(self.rfile.read(int(self.headers.get("content-length", 0))))
        body = json.dumps(self.server.answer).encode() if self.server.answer else b""
        self.send_response(200)
        self.send_header("content-length", len(body))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass
