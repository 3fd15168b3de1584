"""Certificate files: the server's, which is pinned, and our own, which is made once and kept."""

import hashlib
import os
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from drivers.common.textfile import UnreadableFile, decode, read_limited

_LIFETIME = timedelta(days=20 * 365)  # an expiry would end a run, and renewing needs the server's administrator
_SERVICE_FOLDER = "/var/lib/fermentd"
_CREATING = threading.Lock()  # devices that share a certificate connect at the same time


class CertificateError(ValueError):
    """A certificate or key cannot be used. The message names the file and the fix."""


class _NotCreated(CertificateError):
    """The folder cannot be written."""


@dataclass(frozen=True)
class ClientIdentity:
    """What this client shows to a server."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str  # a server refuses a session whose application URI is not the certificate's
    path: Path  # of the certificate


def to_der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def fingerprint(certificate: x509.Certificate, algorithm: str = "sha256") -> str:
    return hashlib.new(algorithm, to_der(certificate)).digest().hex(":").upper()


def read_certificate(path: Path) -> x509.Certificate:
    """Read DER or PEM, whatever the file is called. Raises CertificateError."""
    content = _read(path)
    try:
        if content.startswith(b"\x30\x82"):
            return first_certificate(content)
        return x509.load_pem_x509_certificate(_as_pem(content))
    except (ValueError, x509.InvalidVersion):
        raise CertificateError(f"{path} is not a certificate in DER or PEM form, or is damaged") from None


def first_certificate(chain: bytes) -> x509.Certificate:
    """Return a server's own certificate, which those of its issuers may follow."""
    return x509.load_der_x509_certificate(chain[: 4 + int.from_bytes(chain[2:4])])


def load_identity(path: Path) -> ClientIdentity:
    """Read the certificate at `path` and the .key file beside it. They are made only if both are missing.

    Raises:
        CertificateError: they cannot be used. They are never replaced, since a server trusts these and no others.
    """
    key_path = path.with_suffix(".key")
    with _CREATING:
        if not os.path.lexists(path) and not os.path.lexists(key_path):
            _create(path, key_path)
    anew = "restore it, or remove both files to get a new pair, which the server must then be told to trust"
    for lost, kept in ((path, key_path), (key_path, path)):
        if not os.path.lexists(lost):
            raise CertificateError(f"{lost}, which belongs to {kept}, is missing; {anew}")
    certificate, key = read_certificate(path), _read_key(key_path)
    if key.public_key() != certificate.public_key():
        raise CertificateError(f"{key_path} is not the key of {path}; {anew}")
    names = [each.value for each in certificate.extensions if isinstance(each.value, x509.SubjectAlternativeName)]
    uris = [uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)]
    if not uris:
        raise CertificateError(f"{path} has no application URI; have it issued with one as its alternative name")
    return ClientIdentity(certificate, key, uris[0], path)


def find_identity(preferred: Path) -> ClientIdentity:
    """Like `load_identity`, but a state folder stands in for one that cannot be written, as a service's config.

    A pair that exists comes before making one, so that a command typed by hand shows the one that is trusted.
    """
    places = [folder / preferred.name for folder in (preferred.parent, *_state_folders())]
    if kept := [path for path in places if os.path.lexists(path) or os.path.lexists(path.with_suffix(".key"))]:
        is_ours = not os.path.lexists(kept[0].with_suffix(".key")) or os.access(kept[0].with_suffix(".key"), os.R_OK)
        return load_identity(kept[0] if is_ours else kept[-1])
    for path in (*places, Path(preferred.name).absolute()):
        with suppress(_NotCreated):
            return load_identity(path)
    raise CertificateError(f"{preferred} cannot be created; set client_certificate to a file in a writable folder")


def _state_folders() -> list[Path]:
    if sys.platform == "win32":
        return [Path(base, "fermentd") for base in [os.environ.get("LOCALAPPDATA")] if base]
    service = os.environ.get("STATE_DIRECTORY", _SERVICE_FOLDER).split(":")[0]  # as systemd gives it
    user = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "fermentd")  # noqa: PTH111
    return [Path(service)] * os.path.isdir(service) + [user] * user.is_absolute()  # noqa: PTH112  # these never raise


def _read(path: Path) -> bytes:
    try:
        return read_limited(path, 1)
    except UnreadableFile as error:
        raise CertificateError(f"{path} {error}") from None


def _as_pem(content: bytes) -> bytes:
    return "\n".join(filter(None, map(str.strip, decode(content).split("\n")))).encode()


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    content = _read(path)
    if os.name == "posix" and path.stat().st_mode & 0o004:
        raise CertificateError(f"the private key can be read by every user; run: chmod 600 {path}")
    try:
        key = serialization.load_pem_private_key(_as_pem(content), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise CertificateError(f"{path} is not an RSA key in PEM form without a passphrase, or is damaged")
    return key


def _create(path: Path, key_path: Path) -> None:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    certificate = to_der(_self_signed(key))
    made = []
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(key_path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            made.append(key_path)
            file.write(pem)
        with path.open("xb") as file:
            made.append(path)
            file.write(certificate)
    except OSError as error:
        for half in made:  # or it would be taken for a damaged pair, which is never replaced
            with suppress(OSError):
                half.unlink()
        raise _NotCreated(f"{path} cannot be created ({error.strerror}); choose another folder") from None


def _self_signed(key: rsa.RSAPrivateKey) -> x509.Certificate:
    """Make it with the extensions that OPC UA asks of an application."""
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    parts = {NameOID.COMMON_NAME: f"fermentd@{host}"[:64], NameOID.ORGANIZATION_NAME: "fermentd"}
    name = x509.Name([x509.NameAttribute(oid, text) for oid, text in parts.items()])
    now, public = datetime.now(UTC), key.public_key()
    start = now - timedelta(days=365)  # an instrument's clock is often behind
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    aliases = [x509.UniformResourceIdentifier(f"urn:{host}:fermentd"), x509.DNSName(host)]
    builder = x509.CertificateBuilder(name, name, public, x509.random_serial_number(), start, now + _LIFETIME)
    for extension, critical in (
        (usage, True),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]), False),
        (x509.SubjectAlternativeName(aliases), False),
        (x509.SubjectKeyIdentifier.from_public_key(public), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False),
    ):
        builder = builder.add_extension(extension, critical)
    return builder.sign(key, hashes.SHA256())
