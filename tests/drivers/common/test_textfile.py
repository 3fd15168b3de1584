import pytest

from drivers.common.textfile import UnreadableFile, decode, read_limited

TEXT = "volume = 200 µl\nprice = 3 €\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_common_encodings_give_the_same_text(encoding):
    assert decode(TEXT.encode(encoding)) == TEXT


def test_every_kind_of_line_ending_becomes_a_line_feed():
    assert decode(b"a\r\nb\rc\n") == "a\nb\nc\n"


@pytest.mark.parametrize("content", [b"PK\x03\x04\x00\x00\x00", TEXT.encode("utf-16")[:-1]], ids=["zip", "cut"])
def test_what_is_not_text_is_refused(content):
    with pytest.raises(UnreadableFile, match="not a text file"):
        decode(content)


def test_a_file_may_reach_the_limit_but_not_pass_it(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(bytes(1_000_000))
    assert len(read_limited(path, 1)) == 1_000_000
    path.write_bytes(bytes(1_000_001))
    with pytest.raises(UnreadableFile, match="limit of 1 MB"):
        read_limited(path, 1)


@pytest.mark.parametrize("name", ["missing", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(UnreadableFile, match="cannot be read"):
        read_limited(tmp_path / name, 1)
