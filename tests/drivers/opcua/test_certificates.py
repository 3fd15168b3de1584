import os
import ssl
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from drivers.opcua.session.certificates import CertificateError, load_identity, read_certificate


@pytest.fixture
def own(tmp_path):
    load_identity(tmp_path / "own.der")
    return tmp_path / "own.der"


def test_devices_that_start_together_make_one_long_lived_certificate(tmp_path):
    with ThreadPoolExecutor() as pool:
        [certificate] = {each.certificate for each in pool.map(load_identity, [tmp_path / "new" / "own.der"] * 4)}
    assert certificate.not_valid_after_utc > datetime.now(UTC) + timedelta(days=15 * 365)


def test_an_expired_certificate_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.opcua.session.certificates._LIFETIME", timedelta(days=-1))
    expired = load_identity(tmp_path / "own.der").certificate
    monkeypatch.undo()
    assert load_identity(tmp_path / "own.der").certificate == expired


@pytest.mark.skipif(os.name != "posix", reason="checks POSIX permissions")
def test_the_key_is_private_and_refused_if_everyone_can_read_it(own):
    assert own.with_suffix(".key").stat().st_mode & 0o777 == 0o600
    own.with_suffix(".key").chmod(0o644)
    with pytest.raises(CertificateError, match="chmod 600"):
        load_identity(own)


@pytest.mark.parametrize("suffix", [".der", ".key"])
@pytest.mark.parametrize("harm", ["missing", "damaged", "not the key of"])
def test_a_broken_pair_is_reported_and_left_alone(own, tmp_path, suffix, harm):
    file = own.with_suffix(suffix)
    if harm == "missing":
        file.unlink()
    elif harm == "damaged":
        file.write_bytes(file.read_bytes()[:300])
    else:
        load_identity(tmp_path / "other.der")
        (tmp_path / f"other{suffix}").replace(file)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with pytest.raises(CertificateError, match=harm):
        load_identity(own)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_certificate_may_be_pem_as_an_editor_saves_it(own, tmp_path, encoding):
    (tmp_path / "plc.crt").write_text(ssl.DER_cert_to_PEM_cert(own.read_bytes()), encoding, newline="\r\n")
    assert read_certificate(tmp_path / "plc.crt") == read_certificate(own)
