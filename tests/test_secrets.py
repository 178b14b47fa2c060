import pytest

from motifwatch.errors import InputError
from motifwatch.secrets import read_secret, redact


def test_a_secret_comes_from_the_environment_or_a_file_and_is_masked_from_then_on(monkeypatch, tmp_path):
    monkeypatch.setenv("A_PASSWORD", " correct horse")
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbf correct horse battery\r\n")
    assert read_secret("env:A_PASSWORD", "password") == " correct horse"
    assert read_secret(f"file:{tmp_path / 'token'}", "token") == " correct horse battery"
    assert redact("sent: correct horse battery, then: correct horse") == "sent:***, then:***"


def test_the_credentials_of_any_url_are_masked():
    assert redact("at https://me:p@ss@host/a@b, twice") == "at https://***@host/a@b, twice"


@pytest.mark.parametrize(
    ("reference", "complaint"),
    [
        ("hunter2", 'write "env:NAME"'),
        ("env:NOT_SET_ANYWHERE", "NOT_SET_ANYWHERE is unset or empty"),
        ("file:absent", "cannot read the file absent"),
        ("file:empty", "the file empty is empty"),
        ("file:binary", "not UTF-8"),
    ],
)
def test_a_secret_that_cannot_be_read_names_its_setting(monkeypatch, tmp_path, reference, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "binary").write_bytes(b"hunter2\xff")
    with pytest.raises(InputError, match=f"^password: .*{complaint}") as refusal:
        read_secret(reference, "password")
    assert "hunter2" not in str(refusal.value)
