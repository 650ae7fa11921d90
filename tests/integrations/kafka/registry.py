"""A stand-in for the Schema Registry on loopback, and messages in its wire format."""

import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from uuid import UUID

GUID = UUID("89791762-2336-4186-9674-299b90a802e2")


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


RATING = record("Rating", plan=["null", "string"], stars="int")


def framed(schema, content):
    return b"\0" + schema.to_bytes(4) + content


def encoded(value, schema=RATING):
    import fastavro

    fastavro.schemaless_writer(out := io.BytesIO(), schema, value)
    return out.getvalue()


def avro(event):
    return framed(1, encoded(event))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, self.path.partition("?")[0]
        registry.asked.append(path)
        status, found = 404, {"error_code": 40403, "message": "Schema not found"}
        if path in registry.answers:
            status, found = 200, registry.answers[path]
        fault = registry.faults.pop(0) if registry.faults else registry.fault
        status, body = fault or (status, json.dumps(found).encode())
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Registry(ThreadingHTTPServer):
    """`faults` are the status and body of the next answers, and `fault` those of all the rest."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.flag = f"--schema-registry {self.url}"
        self.fault, self.faults, self.asked, self.answers = None, [], [], {}
        self.add(1, RATING)
        self.add(2, {}, schemaType="JSON")
        self.add(3, 'syntax = "proto3";', schemaType="PROTOBUF")
        self.add(f"/schemas/guids/{GUID}", RATING)
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def add(self, place, schema, **more):
        path = f"/schemas/ids/{place}" if isinstance(place, int) else place
        self.answers[path] = {"schema": json.dumps(schema), **more}

    def close(self):
        self.shutdown()
        self.server_close()
