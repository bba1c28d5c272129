"""The part of a schema registry's REST interface that serializers and the bridge use, on loopback."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.serialization import MessageField, SerializationContext

VALUE = SerializationContext("t", MessageField.VALUE)


class RegistryMock:
    """Set `status` to make it fail, or `login` to the Authorization header that it demands."""

    def __init__(self):
        self.schemas, self.subjects, self.requests = [], {}, []
        self.status = self.login = None
        mock = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, answer = mock.answer(self.path.partition("?")[0], body, self.headers["Authorization"])
                data = json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def register(self, subject, schema):
        """Returns the registry's description of it."""
        schema = {key: value for key, value in schema.items() if value and value != "AVRO"}
        if schema not in self.schemas:
            self.schemas.append(schema)
        if schema not in (versions := self.subjects.setdefault(subject, [])):
            versions.append(schema)
        return schema | {
            "id": self.schemas.index(schema) + 1,
            "subject": subject,
            "version": versions.index(schema) + 1,
        }

    def answer(self, path, body, login):
        self.requests.append(path)
        if self.status or login != self.login:
            return self.status or 401, {"error_code": self.status or 401, "message": "no"}
        if path == "/schemas/types":
            return 200, ["JSON", "PROTOBUF", "AVRO"]
        if (found := re.fullmatch(r"/schemas/ids/(\d+)", path)) and 0 < int(found[1]) <= len(self.schemas):
            return 200, self.schemas[int(found[1]) - 1]
        if found := re.fullmatch(r"/subjects/([^/]+)(?:/versions(?:/(\d+))?)?", path):
            subject = unquote(found[1])
            return 200, self.register(
                subject, json.loads(body) if body else self.subjects[subject][int(found[2]) - 1]
            )
        return 404, {"error_code": 40403, "message": "Schema not found"}

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
