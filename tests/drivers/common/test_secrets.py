import pytest
from pydantic import BaseModel, ValidationError

from drivers.common.paths import paths_from
from drivers.common.secrets import Secret, SecretUnavailable, check_no_secrets
from tests.support.common import ROOT


class Login(BaseModel):
    password: Secret


@pytest.mark.parametrize(
    "written",
    ["hunter2", ["hunter2"], {"value": "hunter2"}, {"hunter2": ""}, {"env": "hunter2!"}, {"env": "A", "file": "b"}, {}],
)
def test_anything_but_one_place_is_refused_and_not_echoed(written):
    with pytest.raises(ValidationError) as caught:
        Login(password=written)
    assert "hunter2" not in f"{caught.value} {caught.value.json()}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_beside_the_config_gives_its_line_with_spaces_kept(tmp_path, encoding):
    with paths_from(tmp_path):
        secret = Secret(file="password.txt")
    (tmp_path / "password.txt").write_bytes(" hünter 2 \r\n  \r\n".encode(encoding))
    assert secret.reveal() == " hünter 2 "


@pytest.mark.parametrize("content", [None, "\n", "operator\nhunter2\n"])
def test_a_missing_empty_or_longer_file_is_named_and_not_quoted(tmp_path, content):
    if content:
        (tmp_path / "password.txt").write_text(content)
    with pytest.raises(SecretUnavailable, match=r"password\.txt") as caught:
        Secret(file=tmp_path / "password.txt").reveal()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "line", ['# password = "hunter2"', "a = { Token='hunter2' }", '# url = "opc.tcp://operator:hunter2@127.0.0.1"']
)
def test_a_password_in_a_configs_text_is_found_even_in_a_comment(line):
    with pytest.raises(ValueError, match="line 2 holds a password") as caught:
        check_no_secrets(f'name = "a"\n{line}')
    assert "hunter2" not in str(caught.value)


def test_the_examples_and_a_reference_to_a_secret_pass():
    examples = [path.read_text(encoding="utf-8") for path in (ROOT / "config").glob("*.toml")]
    assert examples
    for text in [*examples, 'password = { env = "PLC_PASSWORD" }', 'url = "tcp://127.0.0.1:502"  # ask lab@example']:
        check_no_secrets(text)
