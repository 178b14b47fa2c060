"""`motifwatch erase`."""

import json
import re

import pyarrow.parquet
import pytest

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store.store import Store
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.state.frames import read_frame
from motifwatch.stream.upkeep import erasure
from motifwatch.stream.upkeep.pseudonym import Pseudonym
from tests.cli.in_process import command
from tests.stream.service.harness import (
    Partitions,
    in_ledger,
    lines_of,
    payment,
    run_to_end,
    running,
    settings_in,
    stored,
    strangers,
)

ACCOUNT = "DE89370400440532013000"
MEMBERS = [ACCOUNT, "m1", "m2", "m3", "m4"]
LOG = [
    payment(ACCOUNT, "shop", -300, 20, memo="Erika's groceries"),
    *strangers(range(20)),
    *(
        payment(MEMBERS[n], MEMBERS[(n + 1) % 5], 20 + n, memo=f"hop {n}" if n % 4 else "Erika's rent")
        for n in range(5)
    ),
    payment("x", "y", 26, 15, memo="refund for de89 3704 0044 0532 0130 00, thanks"),
    payment(ACCOUNT, "y", 26, "NaN", memo="Erika's typo"),
    b"{oops",
    *strangers(range(27, 50)),
    payment("y", ACCOUNT, 50, 30, memo="Erika's change"),
    payment(ACCOUNT, "y", 100, 31, memo="Erika's doubt"),
]
FLAGS = {"input.keep": ["memo"]}


class CrashError(Exception):
    pass


def crash(*_, **__):
    raise CrashError


def lived(folder, flags=FLAGS, **service):
    """Stopped with the account in a ring, a flag, a comment, a dead letter, the buffer and a doubt."""
    settings = settings_in(folder, flags, idle_after="1h", checkpoint_every="1h", **service)
    with running(settings, Partitions({"t/0": LOG})) as run:
        run.until("records_total", len(LOG))
        store = run.service.store
        store.journal.submit(Directive("flag", ACCOUNT, note="Erika again"), "an analyst")
        run.until(("directives_total", "flag"), 1)
        alert_id = store.revisions()[0].id
        store.judge(alert_id, "false-positive", f"spoke to {ACCOUNT}.", "an analyst")
    return folder / "state", alert_id


def unpacked(path):
    if path.name.startswith("checkpoint"):
        with path.open("rb") as file:
            return b"".join(array.tobytes() for array in read_frame(file, object)[1].values())
    return repr(pyarrow.parquet.read_table(path).to_pydict()).encode() if path.suffix == ".parquet" else b""


def traces(state):
    """The files that hold the id or a memo of its payments, in their bytes or once unpacked."""
    wanted = re.compile(rb"Erika|0044 ?0532")
    return [
        path.name
        for path in filter(lambda path: path.is_file(), state.rglob("*"))
        if wanted.search(path.read_bytes() + unpacked(path))
    ]


def erase(state, *more):
    output = command("erase", state, "--account", ACCOUNT, *more).stdout
    assert ACCOUNT not in output
    return re.search(r"erased-\w+", output)[0], output


def test_the_id_is_gone_and_its_payments_and_alert_go_on_under_the_pseudonym(tmp_path):
    state, alert_id = lived(tmp_path)
    assert {name.split("-")[0].split(".")[-1] for name in traces(state)} >= {
        "checkpoint",
        "journal",
        "db",
        "dead",
        "parquet",
    }
    sent = lines_of(tmp_path / "out.jsonl")
    name, output = erase(state)

    assert traces(state) == []
    assert Texts.of([ACCOUNT]).keys()[0] not in in_ledger(state, "src_key") + in_ledger(state, "dst_key")
    assert "5 payments, 1 alert, 1 dead letter" in output
    assert all(copy in output for copy in ("the source", "--out", "sinks", "backups"))
    assert [json.loads(line).get("value") for line in lines_of(state / "dead-letters.jsonl")] == [
        None,
        "{oops",
    ]
    with Store(state / "alerts.db") as store:
        assert name in [account.id for account in store.alert(alert_id).accounts]
        assert store.summary(alert_id).verdict == "false-positive"
        assert [entry.directive.account for entry in store.journal.flags()] == [name]
        assert [(entry.action, entry.account, entry.comment) for entry in store.audit()] == [
            ("erase", name, ""),
            ("verdict", None, f"spoke to {name}."),
            ("flag", name, ""),
        ]

    summary = run_to_end(tmp_path, Partitions({"t/0": LOG + strangers([400])}), FLAGS)
    assert (summary.taken, traces(state)) == (len(LOG) - 1, [])
    later = [json.loads(line) for line in lines_of(tmp_path / "out.jsonl")[len(sent) :]]
    assert ({each["id"] for each in later}, later[-1]["closed_because"]) == ({alert_id}, "ended")
    ledger = LedgerReader.of_state(state)
    assert [(each.amount, each.details) for each in ledger.payments(name).payments] == [
        (amount, {}) for amount in (31, 30, 5000, 5000, 20)
    ]
    assert ledger.payments("x").payments[0].details == {"memo": f"refund for {name}, thanks"}
    assert ledger.payments("m2").payments[0].details == {"memo": "hop 2"}


def test_it_reaches_a_state_with_no_ledger_no_checkpoint_and_its_dead_letters_elsewhere(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    state, alert_id = lived(
        tmp_path, FLAGS | {"ledger.enabled": False}, dead_letters=tmp_path / "elsewhere" / "letters"
    )
    for checkpoint in state.glob("checkpoint-*"):
        checkpoint.unlink()
    erase(state)
    assert traces(state) + traces(tmp_path / "elsewhere") == []
    assert {(each["id"], each["status"]) for each in stored(state)} == {(alert_id, "open")}


def test_a_folder_with_nothing_but_a_store_keeps_its_alerts_as_they_were(tmp_path):
    state, alert_id = lived(tmp_path, {"ledger.enabled": False})
    for path in state.glob("[cj]*-0*"):
        path.unlink()
    erase(state)
    assert (traces(state), list(state.glob("[cj]*-0*"))) == ([], [])
    assert {(each["id"], each["status"]) for each in stored(state)} == {(alert_id, "open")}


@pytest.mark.parametrize("verdict", ["investigating", "suspicious"])
def test_an_account_that_may_be_evidence_is_erased_only_by_force(tmp_path, verdict):
    state, alert_id = lived(tmp_path)
    with Store(state / "alerts.db") as store:
        store.judge(alert_id, verdict, "", "an analyst")
    with pytest.raises(MotifwatchError, match=rf"{alert_id} \({verdict}\).*--force"):
        erase(state)
    assert ACCOUNT in in_ledger(state, "src")
    erase(state, "--force")
    assert traces(state) == []


def test_a_running_state_and_a_mistyped_id_are_refused(tmp_path):
    with running(settings_in(tmp_path), Partitions({"t/0": strangers(range(5))})) as run:
        run.until("edges_total", 5)
        with pytest.raises(MotifwatchError, match="is locked"):
            erase(tmp_path / "state")
    with pytest.raises(MotifwatchError, match="check its spelling"):
        erase(tmp_path / "state")


@pytest.mark.parametrize("step", ["take_new_engine", "mark_finished"])
def test_an_interrupted_erasure_must_be_finished_and_keeps_its_pseudonym(tmp_path, monkeypatch, step):
    state, _ = lived(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(CrashError):
        patch.setattr(erasure, step, crash)
        erase(state)
    with pytest.raises(InputError, match="run that `motifwatch erase` again"):
        run_to_end(tmp_path, Partitions({"t/0": LOG}))
    with pytest.raises(InputError, match="another account"):
        command("erase", state, "--account", "m1")
    name, _ = erase(state)
    assert traces(state) == []
    assert {account for account in in_ledger(state, "src") if "erased" in account} == {name}
    with Store(state / "alerts.db") as store:
        assert [entry.action for entry in store.audit()].count("erase") == 1


@pytest.mark.parametrize(
    ("account", "text", "concerns_it", "expected"),
    [
        ("17", "17 paid A170, 117 and 17.", True, "P paid A170, 117 and P."),
        ("17", "invoice 17", False, "invoice 17"),
        ("alice", "alice, not malice or alices", False, "P, not malice or alices"),
        ("José", r'{"src": "Jos\u00e9"}', False, '{"src": "P"}'),
        ("0xabcdef0123", "REF0xABCDEF0123 and 0xabcdef01234", False, "REFP and 0xabcdef01234"),
        ("a.c(", "abc( a.c(", False, "abc( P"),
    ],
)
def test_in_free_text_the_id_is_replaced_and_its_look_alikes_are_not(account, text, concerns_it, expected):
    assert Pseudonym(account, "P").in_text(text, concerns_it=concerns_it) == expected
