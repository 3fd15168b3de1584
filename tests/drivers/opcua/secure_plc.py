"""A server that wants a login, on a thread of its own so that commands can be run against it."""

import asyncio
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from anyio.from_thread import start_blocking_portal
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from drivers.opcua.session.link import silence_asyncua
from tests.support.common import free_port

PASSWORD = "hünter2 #7"
OD = "nsu=urn:lab;s=OD"


class SecurePlc:
    def __init__(self, folder: Path):
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.certificate = folder / "plc.der"
        self.logins = []

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append(username)
        return User(UserRole.User) if (username, password) == ("operator", PASSWORD) else None

    @asynccontextmanager
    async def serve(self, populate):
        silence_asyncua()
        server, key = Server(user_manager=self), self.certificate.with_suffix(".pem")
        await server.init()
        server.disable_clock()
        server.set_endpoint(self.url)
        kinds = ua.SecurityPolicyType
        server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_SignAndEncrypt])
        server.set_identity_tokens([ua.UserNameIdentityToken])
        uses = [ExtendedKeyUsageOID.SERVER_AUTH]
        await setup_self_signed_certificate(key, self.certificate, server.get_application_uri(), "localhost", uses, {})
        await server.load_certificate(self.certificate)
        await server.load_private_key(key)
        await server.register_namespace("urn:lab")
        await server.nodes.objects.add_variable("ns=2;s=OD", "2:OD", 3.26)
        if populate:
            await populate(server)
        async with server:
            yield
        await asyncio.gather(*server.bserver.closing_tasks, return_exceptions=True)


@contextmanager
def secure_plc(folder, populate=None):
    plc = SecurePlc(folder)
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(plc.serve(populate)):
        yield plc
