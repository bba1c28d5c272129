"""TLS in front of a loopback server: the embedded Valkey is built without it."""

import select
import socket
import socketserver
import ssl
import threading
from contextlib import contextmanager, suppress

from essvi.demo.servers import HOST


@contextmanager
def tls_proxy(pem, port):
    """Yields the port on which it listens."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection((HOST, port)) as inner,
            ):
                while True:
                    source = outer if outer.pending() else select.select([outer, inner], [], [])[0][0]
                    if not (data := source.recv(65536)):
                        return
                    (inner if source is outer else outer).sendall(data)

    with socketserver.ThreadingTCPServer((HOST, 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
