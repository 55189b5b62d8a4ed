import re

import pytest

from tests.support import run_mmfa

OPEN = ("/", "/docs", "/openapi.json", "/static/console.js", "/health/live")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def every_operation(client):
    paths = client.get("/openapi.json").json()["paths"]
    return [(method, re.sub(r"\{\w+\}", "1", path)) for path in paths for method in paths[path] if "health" not in path]


def test_the_api_token_guards_every_route_with_data(sqlite_url, start):
    client = start(sqlite_url, headers={}, api_token="api")
    for method, path in every_operation(client):
        for headers in (
            {},
            bearer("wrong"),
            bearer("apiapi"),
            {"Authorization": "api"},
            {"Authorization": "Basic api"},
        ):
            assert client.request(method, path, headers=headers).status_code == 401
        assert (client.request(method, path, headers=bearer("api")).status_code == 403) == path.startswith("/admin")
    assert client.get("/items", headers=bearer("api")).status_code == 200
    assert client.get("/items", headers=bearer("admin")).status_code == 200
    assert [client.get(path).status_code for path in OPEN] == [200] * len(OPEN)
    assert client.get("/health/ready").status_code == 503


def test_admin_routes_always_need_their_token(sqlite_url, start):
    client = start(sqlite_url, headers={})
    assert client.get("/items").status_code == 200
    for path in ("/admin/models", "/%61dmin/models"):
        assert client.get(path).status_code == client.get(path, headers=bearer("")).status_code == 401
        assert client.get(path, headers=bearer("admin")).status_code == 200


def test_a_foreign_page_cannot_use_the_api(sqlite_url, start):
    client = start(sqlite_url, headers={})
    for host, status in [
        ("evil.example", 400),
        ("127.0.0.1.evil.example", 400),
        ("localhost:9", 200),
        ("[::1]:9", 200),
    ]:
        assert client.get("/items", headers={"Host": host}).status_code == status
    for headers in ({}, {"Content-Type": "text/plain"}, {"Content-Type": "application/x-www-form-urlencoded"}):
        assert client.post("/items", content='{"id": "a"}', headers=headers).status_code == 415
    asking = {"Origin": "https://shop.example", "Access-Control-Request-Method": "POST"}
    assert "access-control-allow-origin" not in client.options("/items", headers=asking).headers

    invited = start(sqlite_url, cors_origins="https://shop.example", allowed_hosts="mmfa.example")
    assert invited.options("/items", headers=asking).headers["access-control-allow-origin"] == "https://shop.example"
    assert invited.get("/items", headers={"Host": "mmfa.example"}).status_code == 200


def test_a_body_without_a_length_is_limited_too(sqlite_url, start):
    chunks = (b" " * 2**20 for _ in range(9))
    assert (
        start(sqlite_url).post("/items", content=chunks, headers={"Content-Type": "application/json"}).status_code
        == 413
    )


@pytest.mark.parametrize("token", ["", "  "])
def test_serving_beyond_loopback_needs_a_token(sqlite_url, token):
    # The scale is wrong too, so that even a broken guard could not open a port.
    environment = {"MMFA_API_TOKEN": token, "MMFA_RATING_SCALE": "wrong"}
    done = run_mmfa("serve", "--db", sqlite_url, "--host", "0.0.0.0", env=environment, check=False)
    assert done.returncode == 1
    assert "MMFA_API_TOKEN" in done.stderr
