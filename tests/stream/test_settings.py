import re
from pathlib import Path

import pytest
from msgspec import inspect

from motifwatch.errors import InputError
from motifwatch.stream.metrics import Metric
from motifwatch.stream.settings import Settings, load_settings, read_watchlist

DOCS = Path(__file__).parents[2] / "docs"


def load(tmp_path, text, flags=None):
    (tmp_path / "settings.toml").write_text(text)
    return load_settings(tmp_path / "settings.toml", flags)


def test_flags_lie_over_the_file_and_the_file_over_the_defaults(tmp_path):
    text = 'tau = "1h"\nmin_score = 2\n[service]\nstate = "a"\nlateness = "5m"'
    settings = load(tmp_path, text, {"tau": "2h", "min_score": None, "service.state": Path("b")})
    assert (settings.detection.tau, settings.detection.min_score) == ("2h", 2)
    assert (settings.service.state, settings.service.lateness, settings.service.idle_after) == (
        "b",
        "5m",
        "5s",
    )
    assert load_settings() == Settings()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('tua = "1h"', "unknown setting 'tua'; did you mean tau?"),
        ("min-score = 3", "did you mean min_score?"),
        ("[kafak]", "did you mean kafka?"),
        ('[kafka]\ntopic = "t"', "did you mean kafka.topics?"),
        ('[service]\nlatenes = "1m"', "did you mean service.lateness?"),
        ('lateness = "1m"', "did you mean service.lateness? It goes in [service]"),
        ('[service]\ntau = "1h"', "did you mean tau? It goes at the top of the file"),
        ('[[sinks]]\ntype = "webhook"\ntimeuot = "1s"', "did you mean sinks.timeout?"),
        ('[[sinks]]\ntype = "webhok"', "sinks[0].type: use one of file, kafka, webhook"),
        ('[input.columns]\nscr = "a"', "did you mean src?"),
        ("[store]\nzzz = 1", "use one of retention"),
        ("tau = 5", "tau: expected text, got a whole number"),
        ('tau = "soon"', "tau: cannot read 'soon' as a duration"),
        ("tau = 4d", "not valid TOML"),
        ("service = 3", "service: expected a table"),
        ('[service]\nidle_after = "0"', "service.idle_after: 0 is out of range"),
    ],
)
def test_a_wrong_setting_is_named_with_the_way_to_put_it_right(tmp_path, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(tmp_path, text, {"service.state": "folder"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_accounts_are_spelt_as_the_readers_spell_them(tmp_path, encoding):
    (tmp_path / "list").write_text("# mules\r\n007\r\n\r\n 0xAbC \r\nJosé\r\n007\r\n", encoding)
    assert read_watchlist(tmp_path / "list") == ("007", "0xabc", "José")
    assert load(tmp_path, 'allow = ["0xAbC"]').detection.allow == ("0xabc",)


def test_the_manual_has_every_setting_and_its_example_loads(tmp_path):
    page = (DOCS / "configuration.md").read_text()
    for table in inspect.type_info(Settings).fields:
        kinds = table.type.item_type.types if table.name == "sinks" else [table.type]
        # A table that has a page of its own is listed there.
        link = re.search(rf"^\| `\[+{table.name}\]+`.*\]\((\w+\.md)", page, re.M)
        listing = page + ((DOCS / link[1]).read_text() if link else "")
        names = [field.name for kind in kinds for field in kind.fields]
        assert [name for name in names if not re.search(rf"\b{name}\b", listing)] == []
    assert load(tmp_path, re.search(r"```toml\n(.*?)```", page, re.S)[1]).sinks


def test_the_manual_has_exactly_the_metrics_that_there_are():
    listed = re.findall(r"^\| `(motifwatch_\w+)", (DOCS / "metrics.md").read_text(), re.M)
    assert sorted(listed) == sorted(metric.exposed_name for metric in Metric)
