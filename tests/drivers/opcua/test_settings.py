import subprocess
import sys
from uuid import UUID

import pytest
from pydantic import BaseModel, ValidationError

from drivers.contract import Channel
from drivers.opcua import OpcUaSettings
from drivers.opcua.nodes.address import Address, BrowseName, BrowsePath, parse_address
from tests.support.common import ROOT

SETTINGS = OpcUaSettings(url="opc.tcp://127.0.0.1:4840")
GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"


class Reactor(BaseModel):
    device: OpcUaSettings


@pytest.mark.parametrize(
    "url",
    [
        "opc.tcp://anna:hunter2@127.0.0.1:4840",
        "opc.tcp://anna:hunter2/#@127.0.0.1",
        "anna:hunter2@127.0.0.1",
        "opc.tcp://anna:hunter2",
        "opc.tcp://127.0.0.1?password=hunter2",
    ],
)
def test_credentials_in_the_url_are_refused_and_not_echoed(url):
    with pytest.raises(ValidationError) as caught:
        Reactor(device={"url": url})
    assert caught.value.errors()[0]["loc"] == ("device", "url")
    assert "hunter2" not in f"{caught.value} {caught.value.errors()} {caught.value.json()}"


@pytest.mark.parametrize(
    "url",
    ["", "127.0.0.1:4840", "http://plc", "opc.tcp://", "opc.tcp://plc:0", "opc.tcp://plc:99999", "opc.tcp://a..b"],
)
def test_a_malformed_url_is_refused_with_an_example(url):
    with pytest.raises(ValidationError, match="write one such as"):
        OpcUaSettings(url=url)


@pytest.mark.parametrize(
    ("url", "full"),
    [("opc.tcp://plc/ua/", "opc.tcp://plc:4840/ua/"), ("opc.tcp://[::1]", "opc.tcp://[::1]:4840")],
)
def test_the_port_defaults_to_the_standard_one(url, full):
    assert OpcUaSettings(url=url).endpoint.url == full


def test_the_timeout_is_written_with_a_unit():
    assert OpcUaSettings(url=SETTINGS.url, timeout="500 ms").timeout == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("written", "address"),
    [
        ('nsu=http://lab/ua;s="DB1".a;b=c', Address("http://lab/ua", '"DB1".a;b=c')),
        ("nsu=urn:a%3Bb;i=4294967295", Address("urn:a;b", 2**32 - 1)),
        (f"nsu=urn:lab;g={GUID}", Address("urn:lab", UUID(GUID))),
        ("nsu=urn:lab;b=AQI=", Address("urn:lab", b"\x01\x02")),
        ("ns=0;i=2259", Address("http://opcfoundation.org/UA/", 2259)),
        (
            "nsu=urn:a;path=/{http://di/}Set/L&/min &&",
            BrowsePath((BrowseName("http://di/", "Set"), BrowseName("urn:a", "L/min &"))),
        ),
        ("i=2259", Address("http://opcfoundation.org/UA/", 2259)),
    ],
)
def test_each_kind_of_address_is_understood(written, address):
    assert parse_address(written) == address == parse_address(str(address))


@pytest.mark.parametrize("path", ["/", "a//b", "a/", "{urn:a", "{urn:a}", "a&", "a{b"])
def test_a_malformed_path_is_refused(path):
    with pytest.raises(ValueError, match="names with / between them"):
        parse_address(f"nsu=urn:lab;path={path}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"username": "operator", "password": {"env": "P"}}, "cross the network unprotected"),
        ({"username": "operator"}, "needs a password"),
        ({"password": {"env": "P"}}, "needs a username"),
        ({"client_certificate": "own.der"}, "no effect without server_certificate"),
        ({"client_certificate": "own.key", "server_certificate": "plc.der"}, "names the certificate"),
    ],
)
def test_half_given_security_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        OpcUaSettings(url=SETTINGS.url, **keys)


def test_a_namespace_index_is_refused_with_the_reason_and_the_fix():
    with pytest.raises(ValueError, match=r'when the server restarts.*"nsu=<namespace URI>;s=OD".*entry 2'):
        SETTINGS.check_channel(Channel("od", "ns=2;s=OD", "AU"))


@pytest.mark.parametrize(
    "address",
    ["", "OD", "nsu=urn:lab", "nsu=;s=OD", "nsu=u;s=", "nsu=u;i=-1", "nsu=u;i=4294967296", "nsu=u;g=1", "nsu=u;b=?"],
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(ValueError, match=r"not an OPC UA address|must be followed by"):
        SETTINGS.check_channel(Channel("od", address, "AU"))


def test_two_spellings_of_one_variable_have_one_location():
    respelled = OpcUaSettings(url="opc.tcp://localhost/", timeout="9 s")
    place = SETTINGS.locate(Channel("feed", "nsu=urn:lab;i=7", ""))
    assert respelled.locate(Channel("base", "nsu=urn:lab;i=007", "")) == place
    assert respelled.locate(Channel("base", "nsu=urn:lab;s=7", "")) != place


def test_asyncua_is_imported_when_a_driver_is_created_and_no_sooner():
    script = """
import sys
from drivers.contract import Channel, Context
from drivers.opcua import OpcUaSettings
settings = OpcUaSettings(url="opc.tcp://127.0.0.1")
settings.check_channel(Channel("od", "nsu=urn:lab;s=OD", "AU"))
assert "asyncua" not in sys.modules
settings.create([], Context(clock=None))
assert "asyncua" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
