import re

import pytest

from motifwatch.errors import InputError
from motifwatch.stream.rates import read_rates


@pytest.mark.parametrize(
    "text",
    [
        "EUR,1.08\nUSD,1",
        '\ufeffcurrency;rate\r\n"EUR";1.08\r\n# today\r\nUSD;1\r\n;\r\n',
        "Date,Rate,Currency\n2026-03-01,1.08,EUR\n2026-03-01,1,USD",
        "code\tvalue\nEUR\t1.08\nUSD\t1",
        "EUR  1.08\nUSD 1\n",
        "[rates]\nEUR = 1.08\nUSD = 1",
        '{"EUR": 1.08, "USD": 1}',
    ],
)
def test_the_forms_of_a_rates_file(tmp_path, text):
    (tmp_path / "rates").write_text(text)
    assert read_rates(tmp_path / "rates") == {"EUR": 1.08, "USD": 1.0}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "holds no rates"),
        ("USD;1\nEUR;1,08", "line 2: '1,08' is not a rate"),
        ("EUR,1,08", "line 1: expected 2 values, not 3"),
        ("EUR,nan", "line 1: 'nan' is not a rate"),
        ("EUR = 0", "0 is not a rate above 0"),
        ("EUR,1.1\nEUR,1.2", "line 2: 'EUR' has two rates"),
        ('{"EUR": ', "cannot read the rates"),
    ],
)
def test_a_bad_rates_file_is_refused_with_the_place(tmp_path, text, complaint):
    (tmp_path / "rates").write_text(text)
    with pytest.raises(InputError, match=re.escape(complaint)):
        read_rates(tmp_path / "rates")
