import gzip

import pytest

from motifwatch.errors import InputError
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.accounts.settings import AccountSettings
from tests.alerts.delivery.samples import alert, eventually

PLAIN = 'account,name,country,Risk class\n007,"Müller, Zoë",DE,high\n0xAB,Ben,,\n'
KNOWN = {"007": {"name": "Müller, Zoë", "country": "DE", "Risk class": "high"}, "0xab": {"name": "Ben"}}


@pytest.fixture
def directory(tmp_path):
    def of(content, **settings):
        (tmp_path / "accounts.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return AccountDirectory(AccountSettings(file=str(tmp_path / "accounts.csv"), **settings))

    return of


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (PLAIN, {}),
        (PLAIN.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        (PLAIN.encode("utf-16"), {}),
        (PLAIN.encode("cp1252"), {"encoding": "cp1252"}),
        (gzip.compress(PLAIN.encode(), mtime=0), {}),
        ("Customers;;\n\nAccount_ID;Name;Country;Risk class\n007;Müller, Zoë;DE;high\n;;;\n 0xab ;Ben", {}),
        (
            PLAIN.replace("account,name", "Konto,Inhaber"),
            {"columns": {"account": "konto", "name": "Inhaber"}},
        ),
    ],
)
def test_the_file_is_read_as_spreadsheets_save_it(directory, content, settings):
    assert directory(content, **settings).look_up(["007", "7", "0xab"]) == KNOWN


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        ("", {}, "expected a header"),
        ("Konto,name\n1,A\n", {}, "accounts.columns"),
        (PLAIN, {"columns": {"owner": "UBO"}}, "no column 'UBO'"),
        (PLAIN.encode("cp1252"), {}, "accounts.encoding"),
        ("account,name\n1,A\n2,Smith, John\n", {}, "line 3: it has more cells"),
        ('account,name\n1,"A\n2,B\n', {}, "line 3"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(directory, content, settings, words):
    with pytest.raises(InputError, match=rf"accounts\.csv.*{words}"):
        directory(content, **settings)


@pytest.mark.parametrize(
    ("owners", "sentence"),
    [
        (["Acme Ltd", "ACME  LTD", "Acme Ltd"], "All 3 accounts have one owner, ACME LTD."),
        (["X", "X"], "Both accounts have one owner, X."),
        (["Y", "X", "Y", "X", "Y", "Z"], "3 of the 6 accounts have one owner, Y; 2 have another, X."),
        (["X", "Y", "", "", "n/a", "N/A"], None),
    ],
)
def test_an_alert_says_when_its_accounts_have_one_owner(directory, owners, sentence):
    rows = "".join(f"{number},{owner}\n" for number, owner in enumerate(owners))
    described = directory(f"account,owner\n{rows}").describe(alert(names=[*map(str, range(len(owners)))]))
    assert described.ownership == sentence
    assert described.accounts[0].attributes == {"owner": owners[0]}


def test_a_changed_file_is_read_again_unless_it_is_broken(directory, tmp_path, caplog):
    accounts = directory("account,name\nA,Old\n")
    (tmp_path / "accounts.csv").write_text("nonsense")
    eventually(lambda: accounts.look_up("A") and "stay as they were" in caplog.text)
    assert accounts.look_up("A") == {"A": {"name": "Old"}}
    (tmp_path / "accounts.csv").write_text("account,name\nA,Newer\n")
    eventually(lambda: accounts.look_up("A") == {"A": {"name": "Newer"}})
