"""A loopback relay in front of a server, to add TLS or to lose connections in silence."""

import select
import socket
import ssl
import threading
from contextlib import suppress

from essvi.demo.servers import HOST


class Relay:
    def __init__(self, port, certificate=None):
        self.port, self._tls = port, None
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(certificate)
        self._listener = socket.create_server((HOST, 0))
        self.address = f"{HOST}:{self._listener.getsockname()[1]}"
        self._cuts = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """The connections made so far stay open and carry nothing."""
        self._cuts += 1

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, plain):
        cuts = self._cuts
        with (
            suppress(OSError),
            self._tls.wrap_socket(plain, server_side=True) if self._tls else plain as client,
            socket.create_connection((HOST, self.port)) as server,
        ):
            while data := (source := select.select([client, server], [], [])[0][0]).recv(65536):
                if cuts == self._cuts:
                    (server if source is client else client).sendall(data)
