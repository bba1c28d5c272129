"""An OAuth token endpoint on loopback. Its tokens are unsigned JWTs, which the test broker checks."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

from essvi.demo.servers import HOST
from tests.integration.kafka_server import OAUTH_SCOPE

CLIENT_ID, CLIENT_SECRET = "essvi:worker", "s3cret/with+odd signs"


def unsigned_token(scope, seconds):
    now = time.time()
    parts = ({"alg": "none"}, {"sub": "worker", "scope": scope, "iat": now - 1, "exp": now + seconds})
    return "".join(base64.urlsafe_b64encode(json.dumps(p).encode()).decode().rstrip("=") + "." for p in parts)


def like_the_msk_signer(region):
    """Called, and answering, as `MSKAuthTokenProvider.generate_auth_token` is."""
    assert region == "eu-west-1"
    return unsigned_token(OAUTH_SCOPE, 900), round(1000 * (time.time() + 900))


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client = tuple(map(unquote_plus, login.split(":")))
        self.server.requests += 1
        if self.path == "/moved":
            code, answer = 302, {}
        elif client != (CLIENT_ID, CLIENT_SECRET) or form["grant_type"] != ["client_credentials"]:
            code, answer = 401, {"error": "invalid_client", "error_description": f"{client[1]} is not right"}
        else:
            life = self.server.life
            self.server.issued.append(unsigned_token(form.get("scope", ["none"])[0], life))
            code, answer = 200, {"access_token": self.server.issued[-1], "expires_in": life}
        self.send_response(code)
        self.send_header("Location", "/token")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@contextmanager
def token_server(life=3600):
    """See `settings` for `[kafka]`, `requests`, and the tokens `issued`."""
    with ThreadingHTTPServer((HOST, 0), _Handler) as server:
        server.life, server.requests, server.issued = life, 0, []
        server.settings = {
            "security_protocol": "SASL_SSL",
            "sasl_mechanism": "OAUTHBEARER",
            "oauth_token_url": f"http://{HOST}:{server.server_port}/token",
            "oauth_client_id": CLIENT_ID,
            "oauth_client_secret": CLIENT_SECRET,
            "oauth_scope": OAUTH_SCOPE,
        }
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
