import json
from datetime import timedelta
from importlib.resources import files

import msgspec
import pytest
from jsonschema import Draft202012Validator

from motifwatch.alerts.alert import Alert, abridged
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.offline.demo.bank import generate_bank
from tests.alerts.delivery.samples import alert

SCHEMA = json.loads(files("motifwatch").joinpath("alerts/alert.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)


def test_the_schema_has_the_fields_of_the_alert_and_its_parts():
    Draft202012Validator.check_schema(SCHEMA)
    parts = {"Account": "accounts", "Transaction": "transactions", "Evidence": "evidence"}
    shipped = {name: SCHEMA["properties"][field]["items"] for name, field in parts.items()}
    shipped |= {"Alert": SCHEMA, "Totals": SCHEMA["properties"]["totals"]}
    for name, derived in msgspec.json.schema(Alert)["$defs"].items():
        assert shipped[name]["properties"].keys() == derived["properties"].keys()
        assert set(shipped[name]["required"]) == set(derived["required"])


def test_the_engines_alerts_fit_it_whole_and_cut():
    engine = Engine(Config(min_score=0, daily_budget=2))
    alerts = engine.feed(generate_bank(6000, rings=16).edges().sorted()) + engine.flush()
    assert {each.status for each in alerts} == {"open", "closed"}
    assert {each.held for each in alerts} == {None, "budget"}
    assert len({each.typology for each in alerts}) >= 4
    roles = SCHEMA["properties"]["accounts"]["items"]["properties"]["role"]["examples"]
    for each in alerts:
        VALIDATOR.validate(json.loads(each.to_json()))
        VALIDATOR.validate(json.loads(abridged(each, 2).to_json()))
        assert each.typology in SCHEMA["properties"]["typology"]["examples"]
        assert {account.role for account in each.accounts} <= set(roles)
        assert each.first_seen.utcoffset() == timedelta(0)


@pytest.mark.parametrize(
    "fault",
    [
        {"schema": 2},
        {"score": -1},
        {"status": "new"},
        {"accounts": [{"id": 7, "role": "hub"}]},
        {"merged_into": "b"},
        {"truncated": True},
    ],
)
def test_it_refuses_what_is_no_alert(fault):
    sound = json.loads(alert().to_json())
    assert VALIDATOR.is_valid(sound)
    assert not VALIDATOR.is_valid(sound | fault)
