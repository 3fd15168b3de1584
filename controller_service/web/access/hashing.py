"""Secrets are stored only as hashes."""

import hashlib
import hmac
import secrets

# scrypt$N$r$p$salt$key. Each hash names its own cost, so that the cost can rise later.
PASSWORD_HASH = r"^scrypt\$(1024|2048|4096|8192|16384|32768|65536)\$8\$[1-9]\$[0-9a-f]{32}\$[0-9a-f]{64}$"
TOKEN_HASH = r"^[0-9a-f]{64}$"

_COST = (32768, 8, 3)  # 32 MiB, passed over three times


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    return "$".join(["scrypt", *map(str, _COST), salt.hex(), _key(password, salt, *_COST).hex()])


def password_matches(password: str, stored: str | None) -> bool:
    """Slow on purpose, and as slow with nothing stored, so that the time does not tell which names exist."""
    if stored is None:
        hash_password(password)
        return False
    _, *cost, salt, key = stored.split("$")
    return hmac.compare_digest(_key(password, bytes.fromhex(salt), *map(int, cost)), bytes.fromhex(key))


def new_token() -> str:
    return secrets.token_hex(32)


def hash_token(token: str) -> str:
    """256 random bits cannot be guessed, so a quick hash is enough."""
    return hashlib.sha256(token.encode()).hexdigest()


def _key(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    return hashlib.scrypt(password.encode(errors="surrogatepass"), salt=salt, n=n, r=r, p=p, maxmem=2**27, dklen=32)
