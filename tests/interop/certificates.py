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


def openssl(*arguments):
    """Text is split at its spaces, and a path is not. Gives the output."""
    words = [word for part in arguments for word in (part.split() if type(part) is str else [part])]
    return subprocess.run(
        [program("openssl", "openssl"), *words], check=True, capture_output=True
    ).stdout


class Pair(NamedTuple):
    certificate: Path
    key: Path

    def table(self, **more):
        """As the configuration file writes it."""
        files = {**self._asdict(), **more}
        return "{ " + ", ".join(f'{name} = "{path}"' for name, path in files.items()) + " }"

    def der(self):
        return ssl.PEM_cert_to_DER_cert(self.certificate.read_text())


P256 = "ec -pkeyopt ec_paramgen_curve:P-256"


def new_pair(folder):
    stem = folder / uuid.uuid4().hex
    return Pair(stem.with_suffix(".pem"), stem.with_suffix(".key"))


def self_signed(folder, name, *more, kind=P256):
    """As `openssl req -x509` makes it: marked as an authority's, and with only a common name."""
    pair = new_pair(folder)
    request = f"req -x509 -newkey {kind} -nodes -subj /CN={name}"
    openssl(request, "-out", pair.certificate, "-keyout", pair.key, *more)
    return pair


def showing(pair):
    """A server's TLS that asks for no certificate."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*pair)
    return context


class Authority:
    """With `parent` it is an intermediate one."""

    def __init__(self, folder, *more, parent=None):
        self.folder = folder
        signer = parent.signing() if parent else []
        usage = "-addext keyUsage=keyCertSign"
        self.ca, self.key = self_signed(folder, uuid.uuid4().hex, usage, *signer, *more)

    def signing(self):
        return ["-CA", self.ca, "-CAkey", self.key]

    def issue_plainly(self, name, days=1):
        """As PostgreSQL's manual does it. OpenSSL 3.0 makes that a certificate of version 1."""
        pair = new_pair(self.folder)
        request = pair.key.with_suffix(".csr")
        openssl(f"req -newkey {P256} -nodes -subj /CN={name} -out", request, "-keyout", pair.key)
        openssl(f"x509 -req -days {days} -in", request, "-out", pair.certificate, *self.signing())
        return pair

    def issue(self, name="127.0.0.1", kind=P256):
        names = f"subjectAltName={'IP' if name[0].isdigit() else 'DNS'}:{name}"
        extensions = ["-addext", names, "-addext", "basicConstraints=CA:FALSE"]
        return self_signed(self.folder, name, *self.signing(), *extensions, kind=kind)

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
