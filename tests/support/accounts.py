"""Users files whose passwords are quick to check."""

import hashlib
import json

PASSWORD = "tubing and clamps"
TOKENS = {"olga": "1" * 64, "vic": "2" * 64}


def write_users(path):
    """The operator `olga` and the viewer `vic`, written without the code under test."""
    salt = bytes(16)
    key = hashlib.scrypt(PASSWORD.encode(), salt=salt, n=1024, r=8, p=1, dklen=32)
    users = {
        name: {
            "role": role,
            "password": f"scrypt$1024$8$1${salt.hex()}${key.hex()}",
            "tokens": {"script": hashlib.sha256(TOKENS[name].encode()).hexdigest()},
        }
        for name, role in {"olga": "operator", "vic": "viewer"}.items()
    }
    path.write_text(json.dumps({"users": users}))
    return path


def bearer(name):
    return {"Authorization": f"Bearer {TOKENS[name]}"}
