import logging
import re
import socket
import ssl
import subprocess
from contextlib import asynccontextmanager

import httpx
import pytest

from controller_service.cli.app import main
from controller_service.historian.database import open_database
from controller_service.historian.writing.recorder import Recorder
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.web.access.logins import Attempt, Attempts, Logins, TooManyAttempts
from controller_service.web.access.policy import Access
from controller_service.web.access.users import Directory, editing_users
from controller_service.web.app import create_app
from controller_service.web.server import address_of, listen, serving
from controller_service.web.service import Service
from tests.support.accounts import PASSWORD, bearer, write_users
from tests.support.common import outside_program
from tests.support.processes import PATIENCE

REACTOR = "/api/v1/reactors/yeast-2l"
SESSION = "/api/v1/session"


@pytest.fixture
def users(tmp_path):
    return write_users(tmp_path / "users.json")


@asynccontextmanager
async def served(folder, access, verify=False):
    with open_database(str(folder / "history.db")) as engine, listen("127.0.0.1", 0, access) as listener:
        recorder = Recorder(engine)
        [reactor] = build_reactors([load_config("yeast-2l").plan()], Clock(), recorder)
        async with (
            reactor.running(),
            serving(create_app(Service({"yeast-2l": reactor}, engine), access), listener, access),
            httpx.AsyncClient(
                base_url=address_of(listener, access), trust_env=False, verify=verify, timeout=PATIENCE
            ) as client,
        ):
            client.recorder = recorder
            yield client


@pytest.fixture
async def client(tmp_path, users):
    async with served(tmp_path, Access(users)) as client:
        yield client


def log_in(client, name, password=PASSWORD):
    return client.post(SESSION, json={"name": name, "password": password})


async def test_every_route_needs_a_user_and_every_change_an_operator(client):
    paths = (await client.get("/openapi.json", headers=bearer("vic"))).json()["paths"]
    routes = {(method.upper(), re.sub(r"{\w+}", "1", path)) for path in paths for method in paths[path]}
    routes |= {("GET", "/metrics"), ("GET", "/openapi.json"), ("PATCH", "/not-written-yet")}
    strangers = {route for route in routes if (await client.request(*route)).status_code != 401}
    assert strangers == {("GET", "/healthz"), ("POST", SESSION)}
    refused = {route for route in routes if (await client.request(*route, headers=bearer("vic"))).status_code == 403}
    harmless = {("POST", SESSION), ("DELETE", SESSION), ("POST", "/api/v1/reactors/1/transitions/preview")}
    harmless.add(("POST", "/api/v1/reactors/1/calibrations/1/fit"))
    harmless |= {("POST", f"/api/v1/reactors/1/recipe/{each}") for each in ("check", "rehearsal")}
    assert refused == {route for route in routes if route[0] != "GET"} - harmless
    assert (await client.get("/healthz")).json() == {"status": "ok"}


async def test_each_change_is_recorded_with_user_and_old_and_new_value(client):
    await log_in(client, "olga")
    for method, path, body in [
        ("POST", "run", None),
        ("POST", "transitions", {"signal": "biomass", "target": 1.62, "duration_h": 5}),
        ("PUT", "mode", {"mode": "manual"}),
        ("PUT", "inputs/dilution_rate", {"value": 0.2}),
        ("PUT", "inputs/dilution_rate", {"value": 0.3}),
        ("POST", "stop", None),
        ("DELETE", "run", None),
    ]:
        (await client.request(method, f"{REACTOR}/{path}", json=body)).raise_for_status()
    client.recorder.flush()
    events = [each for each in (await client.get("/api/v1/runs/latest/events")).json() if each["user"] == "olga"]
    changes = [(each["kind"], each["details"].get("old"), each["details"].get("new")) for each in events]
    assert {("mode", "automatic", "manual"), ("input", 0.2, 0.3), ("stop", "manual", "safe")} <= set(changes)
    assert [new for kind, _, new in changes if kind == "transition"] == [1.62]
    assert [kind for kind, _, _ in changes].count("run") == 2


async def test_a_session_is_hidden_from_scripts_and_other_sites_and_ends_at_log_out(client, caplog):
    caplog.set_level(logging.INFO)
    cookie = (await log_in(client, "olga")).headers["set-cookie"]
    assert {"HttpOnly", "SameSite=strict", "Max-Age=43200"} <= set(cookie.split("; "))
    assert (await client.post(f"{REACTOR}/run", headers={"Origin": "http://127.0.0.1:1"})).status_code == 403
    assert (await client.get(SESSION, headers={"Host": f"bench.example:{client.base_url.port}"})).status_code == 200
    await client.delete(SESSION)
    assert (await client.get(REACTOR, headers={"Cookie": cookie.split(";")[0]})).status_code == 401
    assert re.search(r"(?s)olga logged in.*other web pages.*olga logged out.*no valid session", caplog.text)


async def test_changes_to_the_users_file_hold_from_the_next_request(client, users):
    await log_in(client, "olga")
    main_quietly("users", "token", "olga", "script", "--revoke", "--users", users)
    assert (await client.get(REACTOR, headers=bearer("olga"))).status_code == 401
    assert (await client.get(REACTOR)).status_code == 200
    with editing_users(users) as accounts:
        accounts["olga"].password = accounts["olga"].password.replace("$1024$", "$2048$")
    assert (await client.get(REACTOR)).status_code == 401
    users.write_text("{")
    assert (await client.get(REACTOR, headers=bearer("vic"))).status_code == 401
    write_users(users)
    assert (await client.get(REACTOR, headers=bearer("vic"))).status_code == 200


def main_quietly(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


async def test_the_sixth_try_at_a_password_must_wait_and_others_need_not(client, caplog):
    assert [(await log_in(client, "olga", "a typing error")).status_code for _ in range(5)] == [401] * 5
    held = await log_in(client, "olga")
    assert held.status_code == 429
    assert 0 < int(held.headers["retry-after"]) <= 60
    assert [(await log_in(client, "vic")).status_code for _ in range(6)] == [200] * 6
    assert (await log_in(client, "nobody")).json() == {"detail": "the name or the password is wrong"}
    assert "Refused a log-in as 'olga'" in caplog.text
    assert "typing error" not in caplog.text


@pytest.mark.parametrize(("allowed", "address"), [(20, "one"), (100, "number {}")])
def test_attempts_under_many_names_are_limited_for_a_minute(allowed, address):
    attempts = Attempts()
    for number in range(allowed):
        attempts.admit(Attempt(0, address.format(number), str(number)))
    with pytest.raises(TooManyAttempts, match="in 15 s"):
        attempts.admit(Attempt(45, "one", "olga"))
    attempts.admit(Attempt(60, "one", "olga"))


async def test_a_session_ends_after_twelve_hours(users):
    now = 0
    logins = Logins(Directory(users), lambda: now)
    secret = await logins.log_in("vic", PASSWORD, "here")
    now = 12 * 3600 - 1
    assert logins.by_session(secret).name == "vic"
    now += 1
    assert logins.by_session(secret) is None


async def test_large_bodies_are_refused_whether_declared_or_chunked(client):
    async def chunks():
        for _ in range(65):
            yield b" " * 1024

    assert (await client.post(SESSION, content=b" " * 65_536)).status_code == 422
    assert (await client.post(SESSION, content=b" " * 65_537)).status_code == 413
    assert (await client.post(SESSION, content=chunks())).status_code == 413
    upload = await client.post("/api/v1/runs/1/counts", files={"files": bytes(100_000)}, headers=bearer("olga"))
    assert upload.status_code == 422


async def test_tls_serves_the_given_certificate_and_marks_the_cookie_secure(tmp_path, users):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -keyout key -out pem"
    command = [outside_program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    access = Access(users, tmp_path / "pem", tmp_path / "key")
    async with served(tmp_path, access, ssl.create_default_context(cafile=tmp_path / "pem")) as client:
        assert client.base_url.scheme == "https"
        assert "Secure" in (await log_in(client, "vic")).headers["set-cookie"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--host 0.0.0.0", "needs --users"),
        ("--host :: --allow-plain-http", "needs --users"),
        ("--host 0.0.0.0 --users users.json", "unencrypted"),
        ("--host 0.0.0.0 --users empty.json --allow-plain-http", "has no users"),
        ("--users absent.json", "no such users file"),
        ("--tls-key users.json", "give both"),
        ("--tls-key users.json --tls-certificate users.json", "give a PEM certificate"),
    ],
)
def test_an_unprotected_service_is_refused_before_it_takes_the_address(options, complaint, users, monkeypatch, capsys):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it went on to bind"))
    monkeypatch.setattr("controller_service.service.serving.log_to_stderr", lambda *_, **__: None)
    monkeypatch.chdir(users.parent)
    users.with_name("empty.json").write_text('{"users": {}}')
    assert main_quietly("run", "yeast-2l", *options.split()) == 2
    assert complaint in capsys.readouterr().err


def test_users_and_a_private_network_are_enough_for_another_address(users, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda address, **_: address)
    assert listen("0.0.0.0", 8000, Access(users, allow_plain_http=True)) == ("0.0.0.0", 8000)
