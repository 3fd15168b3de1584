"""What protects the service, and the addresses for which that is enough."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from controller_service.web.access.users import Directory
from drivers.common.sockets import is_loopback


@dataclass(frozen=True)
class Access:
    users: Path | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    allow_plain_http: bool = False

    def check(self, host: str) -> None:
        """Raises ValueError if a file cannot be used, or `host` needs more protection."""
        if not is_loopback(host):
            self._check_for_network(host)
        if self.users:
            Directory(self.users)
        if self.tls_certificate or self.tls_key:
            self._check_tls()

    def _check_for_network(self, host: str) -> None:
        if not self.users:
            raise ValueError(
                f"--host {host}: other computers could command the pumps, so it needs --users FILE "
                "(make one with `fermentd users add`); without users it is served on loopback only, as 127.0.0.1"
            )
        if not (self.tls_certificate or self.allow_plain_http):
            raise ValueError(
                f"--host {host}: passwords would cross the network unencrypted; give --tls-certificate and --tls-key, "
                "or --allow-plain-http if a proxy or a private network protects them"
            )

    def _check_tls(self) -> None:
        if not (self.tls_certificate and self.tls_key):
            raise ValueError("--tls-certificate and --tls-key go together; give both")
        try:  # the empty password keeps OpenSSL from asking for one
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.tls_certificate, self.tls_key, password="")
        except OSError as error:
            raise ValueError(
                f"cannot use {self.tls_certificate} and {self.tls_key} for TLS: {error.strerror}; "
                "give a PEM certificate and its own PEM key, without a passphrase"
            ) from error


NO_LOGIN = Access()
