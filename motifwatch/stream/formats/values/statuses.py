"""What a status or a kind says of a payment: that it is under way, has moved, has failed, or is none."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.stream.formats.cells import NULL_WORDS, Cells, distinct
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping.column_map import Signal
from motifwatch.stream.formats.mapping.names import words
from motifwatch.stream.formats.reports import FAILED, NO_MONEY, PENDING, SETTLED, UNSTATED
from motifwatch.stream.formats.values.conventions import ValueSurvey

MEANINGS = {"moved": SETTLED, "pending": PENDING, "failed": FAILED, "ignored": NO_MONEY}
_UPDATED = -1
_SAID = {None: "unknown", _UPDATED: "update", UNSTATED: "moved"} | {
    stage: word for word, stage in MEANINGS.items()
}


def _any_word(*patterns: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(patterns)})\b")


_FAILED_EVENT = _any_word(
    r"fail(ed|ure)?|errored|declined?|reject(ed|ion)?|revert(ed)?|cancell?(ed|ation)?|denied|refused|void(ed)?",
    r"unsuccessful|abort(ed)?|bounced|expired|reversed|reversal|returned|refunded",
    r"timed ?out|timeout|rolled back",
)
_FAILED_STATUS = _any_word(
    r"(fail|error|declin|reject|revert|cancel|denied|refus|void|unsuccessful|abort|expir|revers)\w*",
    r"insufficient|nsf|bounced|recalled|revoked",
    r"return(ed)?|refund(ed)?|charged? ?back|rollback|rolled back|timed? ?out",
    r"dishonou?red|dropped|abandoned|invalid|blocked|exceeded|out of (gas|energy)|do not honou?r|false|ko",
    r"(not|never) (\w+ed|paid|sent|success\w*|ok)|unauthori[sz]ed|rjct|canc|rtrn|rvsd|blck",
    r"abgelehnt|storniert|fehlgeschlagen|annule|rejete|echoue|rechazad[oa]|cancelad[oa]|fallid[oa]|mislukt",
)
_FAILING = "(error|fail|reject|declin|den|refus|block|bounc|expir|revert|revok|abort|dishonou?r)"
_UNDOING = "(refund|revers|return|recall|cancel|void|chargeback)"
_STILL_STANDS = _any_word(
    rf"partial(ly)? {_UNDOING}\w*|(no|not|without) ({_FAILING}|{_UNDOING})\w*",
    rf"{_UNDOING}(al|l?ation)? (failed|rejected|declined|denied|bounced|pending|requested|initiated)",
    rf"pending {_UNDOING}\w*",
)
_UNDER_WAY = r"pending|processing|in (progress|process|transit|flight)|initiated|submitted|created|requested"
_PENDING_EVENT = _any_word(_UNDER_WAY, r"authori[sz]ed|prepared?|reserved|queued|scheduled|updated")
_PENDING_STATUS = _any_word(
    _UNDER_WAY,
    r"new|open|init|started|authori[sz]ed|prepared?|reserved|queued|scheduled|received|validated|screening",
    r"(a)?waiting|requires|held|hold|review|unconfirmed|unsettled|uncleared|unspecified|retry(ing)?|draft",
    r"pdng|rcvd|actc|accp|acsp|acwc|acfc|vorgemerkt|ausstehend|en attente|pendiente",
)
_SETTLED = _any_word(
    r"completed?|success(ful)?|succeeded|settled|posted|booked|cleared|confirmed|committed|executed|captured",
    r"finished|finali[sz]ed|processed|fulfilled",
)
_SETTLED_STATUS = _any_word(
    r"done|ok|true|paid|sent|approved|accepted|final|delivered|credited|reconciled|closed|issued|disputed|1",
    r"book|acsc|accc|gebucht|abgeschlossen|completado|effectue",
)
_NO_MONEY_KIND = re.compile(
    r"(set |erc ?20 |token )?approv(e|al)( for all)?|permit|(in|de)crease allowance|memo"
    r"|delegate ?call|static ?call|call ?code|balance [ie]nquiry|general authorization"
)
_NO_MONEY_STATUS = re.compile(r"info(rmation)?")
_TRUE = {"1", "true", "t", "yes", "y", "0x1"}
_FALSE = {"0", "0x0", "f", "no", "n", "false"}
_CREATES = {"c", "r", "i", "insert", "bootstrap-insert", "load", "create", "read", ""}


class Stages(NamedTuple):
    stages: Ints
    statuses: Ints
    """Equal for rows whose signals are all equal."""
    updates: Bools


def read_stages(cells: Cells, overrides: Mapping[str, str], survey: ValueSurvey) -> Stages:
    size = len(cells.rows)
    stages, statuses, updates = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.bool_)
    chosen = {word.casefold(): meaning for word, meaning in overrides.items()}
    for column, signal in cells.mapping.signals.items():
        values, keys, inverse = distinct(cells.columns[column])
        name, counts, found = cells.mapping.names[column], np.bincount(inverse).tolist(), []
        for value, count in zip(values, counts, strict=True):
            stage = _stage_of(value[:200], signal)
            if signal in ("status", "kind") and value.casefold() in chosen:
                stage = MEANINGS[chosen[value.casefold()]]
            if stage is None:
                survey.notices.setdefault(
                    "status",
                    f"the status {shown(value)} is not known, and counts as money that moved; `inspect` "
                    "lists all statuses, and --statuses WORD=failed changes one",
                )
            is_flag = stage == UNSTATED and signal not in ("status", "kind", "change")
            meaning = "neutral" if is_flag else _SAID[stage]
            survey.tally(name, value, meaning, count)
            found.append(SETTLED if stage is None else stage)
        each = np.array(found, np.int64)[inverse]
        updates |= each == _UPDATED
        stages = np.maximum(stages, each)
        if signal != "change":
            statuses = statuses * 1_000_003 + np.where(each > UNSTATED, keys[inverse], 0)
    return Stages(stages, statuses, updates)


@lru_cache(4096)
def _stage_of(value: str, signal: Signal) -> int | None:
    """None for a status that is not known."""
    lower, text = value.lower(), " ".join(words(value.replace("(", " ").replace("[", " ")))
    if signal == "change":
        return UNSTATED if lower in _CREATES else _UPDATED if lower in ("u", "update") else NO_MONEY
    if lower in NULL_WORDS:
        return UNSTATED
    if signal == "deleted":
        return NO_MONEY if lower in _TRUE else UNSTATED
    if signal == "failed_if_true":
        return FAILED if lower in _TRUE else UNSTATED
    if signal == "failed_if_set":
        return UNSTATED if lower in _FALSE else FAILED
    if signal == "failed_if_false" and lower in _TRUE | _FALSE:
        return FAILED if lower in _FALSE else UNSTATED
    if _STILL_STANDS.search(text):
        return SETTLED
    if signal == "kind" and text.endswith(" fee"):
        return UNSTATED
    if signal == "kind":
        tests = [(_NO_MONEY_KIND.fullmatch, NO_MONEY), (_FAILED_EVENT.search, FAILED)]
        tests += [(_SETTLED.search, SETTLED), (_PENDING_EVENT.search, PENDING)]
        return next((stage for test, stage in tests if test(text)), UNSTATED)
    tests = [(_NO_MONEY_STATUS.fullmatch, NO_MONEY), (_FAILED_STATUS.search, FAILED)]
    tests += [
        (_PENDING_STATUS.search, PENDING),
        (_SETTLED.search, SETTLED),
        (_SETTLED_STATUS.search, SETTLED),
    ]
    return next((stage for test, stage in tests if test(text)), None)
