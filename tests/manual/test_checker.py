"""The checks of the manual must be able to fail."""

import pytest

from tests.manual.addresses import Addresses
from tests.manual.grammar import check_command
from tests.manual.reader import follow


def sh(code):
    return f"```sh\n{code}\n```\n"


def shown(text):
    return f"<!-- output -->\n```text\n{text}\n```\n"


def test_steps_share_their_files_and_variables(tmp_path):
    page = "<!-- saved as: a.txt -->\n```text\none\ntwo\n```\n<!-- edit: a.txt -->\n```diff\n one\n-two\n+three\n```\n"
    page += "<!-- typed: x | y -->\n" + sh("NAME=a.txt  # a comment\ncat $NAME -") + shown("one\nth…\n…\ny")
    follow(page + "<!-- not run: `false` is an example -->\n" + sh("false\ntouch done"), tmp_path)
    assert (tmp_path / "work" / "done").exists()


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("# Title\n\n" + sh("fermentd simulat yeast-2l"), "line 3: `fermentd simulat yeast-2l` ended with status 2"),
        (sh("false | cat"), "ended with status 1"),
        ("<!-- exit status: 2 -->\n" + sh("true"), "ended with status 0"),
        (sh("echo 1.61 g/L") + shown("1.69 g/L"), "'1.69 g/L' is not in the output"),
        (sh("echo a; echo b") + shown("b\na"), "'a' is not in the output"),
        (sh("touch a") + "<!-- edit: a -->\n```diff\n-gone\n+new\n```", "in the file 0 times"),
        ("```python\nimport math\nmath.growth\n```", "no attribute 'growth'"),
        ("    fermentd demo", "fence this block"),
        ("<!-- not run -->\n" + sh("true"), "needs text"),
        ("<!-- skip: it is slow -->\n" + sh("true"), "unknown note"),
    ],
)
def test_a_page_that_is_wrong_fails(page, complaint, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        follow(page, tmp_path)


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("fermentd simulat yeast-2l", "no command 'simulat'"),
        ("TOKEN=$(fermentd users token a b --user u.json)", "no option --user"),
        ("docker compose run --rm service users add a --role chief --users u.json", "'chief' is not one of"),
        ("fermentd calibrate my.toml", "Missing argument"),
        ("make tests", "no target tests"),
        ("python benchmarks/gone.py", "no benchmarks/gone.py"),
    ],
)
def test_a_wrong_command_is_found_without_running_it(command, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_command(command)


def test_ports_are_moved_to_free_ones_and_other_hosts_are_refused(tmp_path):
    addresses = Addresses(tmp_path)
    moved = addresses.localised("--port 8000 http://127.0.0.1:8000/")
    assert "8000 " not in moved
    assert addresses.localised(moved) == moved
    assert addresses.as_written(moved) == "--port 8000 http://127.0.0.1:8000/"
    with pytest.raises(AssertionError, match=r"plc\.invalid is not"):
        addresses.localised("opc.tcp://plc.invalid:4840")  # only text: nothing is contacted
