"""The server as a program: whom it answers, and what outlasts it."""

import httpx
import pytest
from editing_page import serving


def client_of(address):
    root, _, token = address.partition("?token=")
    return httpx.Client(base_url=f"{root}{token}/", trust_env=False, timeout=60), root


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("served")) as (_, printed):
        yield printed


def test_the_address_opens_the_page_on_loopback(address):
    page = client_of(address)[0].get(address)
    assert address.startswith("http://127.0.0.1:")
    assert page.status_code == 200
    assert "default-src 'none'" in page.headers["content-security-policy"]


@pytest.mark.parametrize("path", ["", "?token=", "?token=é", "main.js", "api/view", "wrong/api/view"])
def test_a_request_without_the_token_is_refused(address, path):
    client, root = client_of(address)
    assert {client.request(method, root + path).status_code for method in ("GET", "POST")} == {403}


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1"},
        {"Host": "other.test"},
    ],
)
def test_another_origin_or_host_is_refused(address, headers):
    client = client_of(address)[0]
    assert client.post("api/view", json={"path": []}).status_code == 200
    assert client.post("api/view", json={"path": []}, headers=headers).status_code == 403


def test_requests_that_are_too_large_or_malformed_get_a_message(address):
    client = client_of(address)[0]
    assert client.post("api/upload?input=y&name=a.csv", content=bytes(50_000_001)).status_code == 413
    assert client.post("api/edit", content=iter([bytes(10**6)] * 3)).status_code == 413
    for body in (b"{", b"[]", b'{"path": [], "kind": "apply", "arguments": {}}'):
        assert client.post("api/edit", content=body).status_code == 400
    assert client.post("api/__init__").status_code == 404


def test_a_port_in_use_and_an_unknown_diagram_are_explained(address, cli):
    assert "--port" in cli("edit", "--no-browser", "--port", httpx.URL(address).port).stderr
    assert "Did you mean 'smoother'" in cli("edit", "smoothr", "--no-browser").stderr
