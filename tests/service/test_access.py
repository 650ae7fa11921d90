import socket

import pytest

from streambound import InputError
from streambound.service import server
from streambound.service.http.tokens import VARIABLES, Tokens, load_tokens
from tests.service.helpers import READ, REVENUE, WRITE, bearer, events


@pytest.fixture(autouse=True)
def no_tokens_inherited(monkeypatch):
    for variable in VARIABLES.values():
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "localhost:80@rebound.example"},
    ],
    ids=str,
)
def test_another_origin_can_neither_read_nor_write(service, headers):
    service.declare()
    answers = [
        service.http.post("/v1/metrics/m/events", json=events(1), headers=headers),
        service.http.get("/v1/metrics/m/bounds", headers=headers),
        service.http.get("/metrics", headers=headers),
    ]
    assert [answer.status_code for answer in answers] == [403] * 3
    assert service.rows() == []


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:8000"])
def test_the_dashboards_own_origin_can(service, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert service.http.put("/v1/metrics/m", json=REVENUE, headers=headers).status_code == 201


def test_a_link_from_elsewhere_opens_the_dashboard_but_not_in_a_frame(service):
    page = service.http.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.status_code == 200
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


def test_every_route_asks_for_the_right_token(local):
    service = local(tokens=Tokens([READ], [WRITE]))
    routes = service.http.get("/openapi.json").json()["paths"]
    del routes["/healthz"]
    for path, operations in routes.items():
        for method in operations:
            sent = [{}, bearer(READ[:-1]), {"Authorization": READ}, bearer(READ), bearer(WRITE)]
            *none, read, write = (
                service.http.request(
                    method, path.format(name="m", feed="app"), headers=headers
                ).status_code
                for headers in sent
            )
            assert none == [401] * 3
            assert (read == 403) == (method != "get" or path.endswith("/state"))
            assert write not in (401, 403)
    for public in ("/", "/static/main.js", "/healthz"):
        assert service.http.get(public, headers={"Host": "proxy.example"}).status_code == 200


@pytest.mark.parametrize("ending", ["%0A", "/", "%2F", "?x=1"])
def test_no_spelling_of_the_state_route_lets_a_reader_export(local, ending):
    service = local(tokens=Tokens([READ], [WRITE]))
    service.http.put("/v1/metrics/m", json=REVENUE, headers=bearer(WRITE))
    response = service.http.get(f"/v1/metrics/m/state{ending}", headers=bearer(READ))
    assert response.status_code in (403, 404)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_an_address_beyond_loopback_needs_tokens(host, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    with pytest.raises(InputError, match="STREAMBOUND_WRITE_TOKEN"):
        server.listen(host, 0, None)
    server.check_exposure(host, Tokens([READ], [WRITE]))


@pytest.mark.parametrize(
    ("read", "write", "said"),
    [
        (READ, None, "no write token"),
        ("", "", "no read token"),
        (READ, "hunter2", "16 to 512"),
        (READ, READ, "differ"),
    ],
)
def test_weak_tokens_stop_the_start_and_are_not_quoted(read, write, said, monkeypatch):
    for variable, token in zip(VARIABLES.values(), (read, write), strict=True):
        if token is not None:
            monkeypatch.setenv(variable, token)
    with pytest.raises(InputError, match=said) as raised:
        load_tokens(None, None)
    assert READ not in str(raised.value)
    assert "hunter2" not in str(raised.value)


def test_tokens_come_from_a_file_or_the_environment_and_are_never_logged(spawn, tmp_path):
    older, file = "the-token-before-that", tmp_path / "write"
    file.write_bytes(f"\ufeff{WRITE}\r\n{older}\r\n".encode())
    running = spawn("--write-token-file", file, env={VARIABLES["read"]: READ})
    statuses = [
        running.http.put("/v1/metrics/m", json=REVENUE, headers=bearer(token)).status_code
        for token in (READ, WRITE, older, "a-token-that-is-wrong")
    ]
    assert statuses == [403, 201, 200, 401]
    running.process.terminate()
    running.process.wait()
    assert "token" not in running.output.read_text().replace(str(tmp_path), "")
