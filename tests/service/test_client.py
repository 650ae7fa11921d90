"""What `Client` sends, and how it fails. test_feeds.py has its batching and retries."""

import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streambound as sb
from streambound import client
from tests.service.helpers import tool

NARROW = np.array([9.99], "float32")


def answer_nothing_counted(handler):
    handler.send_response(200)
    handler.end_headers()
    handler.wfile.write(b'{"notes": []}')


@pytest.mark.parametrize(
    ("events", "sent"),
    [
        *(
            (events, 9.99)
            for events in (
                pd.DataFrame({"p": NARROW}),
                pd.DataFrame({"p": NARROW}, dtype="Float32"),
                pl.DataFrame({"p": NARROW}),
                pa.table({"p": NARROW}),
                {"p": NARROW},
                {"p": pd.Series(NARROW)},
                {"p": pl.Series(NARROW)},
                {"p": pa.array(NARROW)},
                [{"p": NARROW[0]}],
                [{"p": pa.array(NARROW)[0]}],
            )
        ),
        (pa.table({"p": pa.StructArray.from_arrays([NARROW], ["q"])}), {"q": 9.99}),
        (pa.table({"p": pa.ListArray.from_arrays([0, 1], NARROW)}), [9.99]),
        (pd.DataFrame({"p": [None]}, dtype="Float32"), None),
        (pd.DataFrame({"p": [0.1234567890123]}), 0.1234567890123),
    ],
)
def test_a_float_is_sent_as_it_prints(receiver, events, sent):
    receiver.answers.append(answer_nothing_counted)
    sb.Client(receiver.url).send("m", events)
    assert receiver.bodies() == [[{"p": sent}]]


def test_a_field_that_the_last_batch_lacks_is_blank_and_one_that_all_lack_is_named(spawn):
    direct = sb.Client(spawn().url, batch_size=1)
    direct.declare("m", feed="app", key="plan", value="stars", values="1..5")
    events = [{"plan": "pro", "stars": 4}, {"stars": 4}]
    assert direct.send(feed="app", events=events)["m"]["events"] == 2
    with pytest.warns(sb.StreamboundWarning, match="No event so far has had the field 'plan'"):
        direct.send("m", [{"paln": "pro", "stars": 4}] * 2)


def test_a_guess_at_how_times_are_written_is_a_warning(receiver):
    def answer(handler):
        handler.send_response(200)
        handler.end_headers()
        handler.wfile.write(b'{"notes": ["Amended.", "If that is wrong, set time_format."]}')

    receiver.answers.append(answer)
    with pytest.warns(sb.StreamboundWarning, match="^m: If that is wrong, set time_format"):
        sb.Client(receiver.url).send("m", [{"t": "03/04/2026"}])


def test_an_untrusted_certificate_is_not_retried(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    make = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [tool("openssl"), *make.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    monkeypatch.setattr(client.time, "sleep", lambda _: pytest.fail("it would try again"))
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        secure = sb.Client(f"https://127.0.0.1:{server.server_port}")
        try:
            with pytest.raises(sb.StreamboundError, match=r"not trusted.*SSL_CERT_FILE"):
                secure.bounds("m")
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            with pytest.raises(sb.InputError, match="answered 501"):
                secure.bounds("m")
        finally:
            server.shutdown()


def test_a_failure_says_that_the_proxy_was_not_used(receiver, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", "http://user:secret@127.0.0.1:1")
    receiver.answers.append(lambda handler: None)
    with pytest.raises(sb.StreamboundError, match="uses no proxy") as failed:
        sb.Client(receiver.url, retries=0).bounds("m")
    assert "secret" not in str(failed.value)
