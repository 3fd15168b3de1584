"""Encryption and login for one connection, and what to say when the server refuses them."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509

from drivers.contract import DeviceError, DriverError, LinkError
from drivers.opcua.nodes.causes import status_name
from drivers.opcua.options import OpcUaOptions
from drivers.opcua.session.certificates import (
    ClientIdentity,
    find_identity,
    fingerprint,
    first_certificate,
    load_identity,
    read_certificate,
)

_MODE = ua.MessageSecurityMode.SignAndEncrypt
_LOGIN_REFUSALS = {"BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid"}


async def fetch_certificate(url: str, timeout: float) -> x509.Certificate:
    """Return the certificate that the server shows for encrypted connections. Nothing vouches for it.

    Raises:
        DeviceError: it has none. Also whatever asyncua raises.
    """
    client = Client(url, timeout=None)
    try:
        await client.connect_socket()
        await client.send_hello()
        await client.open_secure_channel()
        if client.uaclient.protocol is not None:
            client.uaclient.protocol.timeout = timeout  # a request cannot be sent without one
        endpoints = await client.get_endpoints()
        with suppress(Exception):
            await client.close_secure_channel()
    except asyncio.CancelledError as error:
        raise asyncio.CancelledError from error  # asyncua's subclass would get past `asyncio.timeout`
    finally:
        client.disconnect_socket()
    for endpoint in endpoints:
        if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (SecurityPolicyBasic256Sha256.URI, _MODE):
            return first_certificate(bytes(endpoint.ServerCertificate))
    raise DeviceError(f"{url} does not offer Basic256Sha256 with SignAndEncrypt; switch that on at the server")


def own_identity(settings: OpcUaOptions) -> ClientIdentity:
    """Return the client's certificate and key, made if need be. Raises CertificateError."""
    is_named = "client_certificate" in settings.model_fields_set
    return (load_identity if is_named else find_identity)(settings.client_certificate)


@dataclass
class Security:
    """Read anew for each connection, so that a corrected file takes effect without a restart."""

    settings: OpcUaOptions
    password: str | None = field(default=None, repr=False)
    _pinned: x509.Certificate | None = None
    _identity: ClientIdentity | None = None
    _server_matches: bool = False

    async def prepare(self, client: Client) -> None:
        """Set `client` up, before it connects. Raises DriverError."""
        settings = self.settings
        try:
            if settings.password or settings.server_certificate:
                await asyncio.to_thread(self._read_files)  # making a key would hold up a cycle
            if self._pinned is None or self._identity is None:
                return
            policy = SecurityPolicyBasic256Sha256(self._pinned, self._identity.certificate, self._identity.key, _MODE)
        except ValueError as error:
            raise LinkError(f"cannot connect to {settings.endpoint.url}: {error}") from None
        await self._compare(self._pinned)
        client.application_uri = self._identity.uri
        client.security_policy = policy
        client.uaclient.set_security(policy)

    def refusal(self, error: Exception) -> DriverError | None:
        """Explain an error of the handshake, if it is about security."""
        url, user = self.settings.endpoint.url, self.settings.username
        name = status_name(error.code) if isinstance(error, ua.UaStatusCodeError) else ""
        if user and name in _LOGIN_REFUSALS:
            return DeviceError(f"{url} refused the login of '{user}'; check the user name and password ({name})")
        if self._identity is None:
            return None
        certificate, file = self._identity.certificate, self._identity.path
        # Some servers hang up without a word, which asyncua may turn into an AssertionError.
        hung_up = self._server_matches and isinstance(error, AssertionError | ConnectionError)
        if not (hung_up or name.startswith("BadCertificate") or name == "BadSecurityChecksFailed"):
            return None
        if certificate.not_valid_after_utc < datetime.now(UTC):
            return DeviceError(f"{url} refused {file}, which has expired; remove it and its key to get a new pair")
        if name == "BadCertificateTimeInvalid":
            return DeviceError(f"{url} takes {file} to be out of date; set the server's clock ({name})")
        return DeviceError(
            f"{url} does not trust this client ({name or 'it hung up'}); give {file} to the server's administrator "
            f"to add to its trusted certificates (SHA-1 thumbprint {fingerprint(certificate, 'sha1')})"
        )

    def _read_files(self) -> None:
        settings = self.settings
        self.password = settings.password.reveal() if settings.password else None
        if settings.server_certificate:
            self._pinned = read_certificate(settings.server_certificate)
            self._identity = own_identity(settings)

    async def _compare(self, pinned: x509.Certificate) -> None:
        """Only for a clear message: a server without the pinned certificate's key fails the handshake anyway."""
        url = self.settings.endpoint.url
        try:
            shown = await fetch_certificate(url, self.settings.timeout)
        except (ua.UaError, AssertionError, ConnectionError):
            return  # it may answer nothing that is unencrypted
        if shown != pinned:
            raise DeviceError(
                f"{url} shows another certificate (SHA-256 {fingerprint(shown)}) than "
                f"{self.settings.server_certificate}; if its administrator confirms the new one, "
                "fetch it with: fermentd browse URL --save-certificate FILE"
            )
        self._server_matches = True
