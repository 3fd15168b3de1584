import hashlib
import io
import json
import os

import pytest

from controller_service.cli.app import main
from tests.support.accounts import PASSWORD, write_users


@pytest.fixture
def users(tmp_path, monkeypatch, capsys):
    def run(arguments, typed=PASSWORD):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{typed}\n"))
        with pytest.raises(SystemExit) as ended:
            main(["users", *arguments.split(), "--users", str(run.file)])
        return ended.value.code, "".join(capsys.readouterr())

    run.file = tmp_path / "users.json"
    return run


def test_only_hashes_are_stored_and_only_the_owner_reads_them(users):
    assert users("add olga --role operator")[0] == 0
    token = users("token olga export")[1].strip()
    stored = json.loads(users.file.read_text())["users"]["olga"]
    *_, salt, key = stored["password"].split("$")
    expected = hashlib.scrypt(PASSWORD.encode(), salt=bytes.fromhex(salt), n=32768, r=8, p=3, maxmem=2**26, dklen=32)
    assert key == expected.hex()
    assert stored["tokens"] == {"export": hashlib.sha256(token.encode()).hexdigest()}
    assert os.name != "posix" or users.file.stat().st_mode & 0o777 == 0o600


def test_users_are_replaced_removed_and_listed(users):
    write_users(users.file)
    assert users("list") == (0, "olga  operator  tokens: script\nvic  viewer  tokens: script\n")
    users("remove olga")
    users("add vic --role operator --replace")
    assert users("list") == (0, "vic  operator\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_a_windows_editor_is_read(users, encoding):
    users.file.write_text(write_users(users.file).read_text(), encoding=encoding)
    assert users("list")[1].startswith("olga  operator")


@pytest.mark.parametrize(
    ("arguments", "typed", "complaint"),
    [
        ("add olga --role viewer", PASSWORD, "--replace"),
        ("add new --role viewer", "short", "at least 10"),
        ("add a/b --role viewer", PASSWORD, "letters"),
        ("add fermentd --role viewer", PASSWORD, "the service itself"),
        ("remove olgo", "", "olga"),
        ("token vic script", "", "--revoke"),
        ("token vic other --revoke", "", "no token 'other'"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(users, arguments, typed, complaint):
    before = write_users(users.file).read_bytes()
    status, said = users(arguments, typed)
    assert status == 2
    assert complaint in said
    assert users.file.read_bytes() == before
