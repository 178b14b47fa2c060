"""Turning a batch into arrivals: what the settings say about each edge."""

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.core.counting.arrivals import Arrivals, arrivals_of
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts

_UNIT_MASK = 2**31 - 1


class Intake:
    def __init__(self, config: Config) -> None:
        self._delta_us = config.delta_us
        self._allowed = Texts.of(config.allow).keys()
        spellings = [
            case(kind) for kind in config.identity_kinds for case in (str, str.lower, str.upper, str.title)
        ]
        self._identity_kinds = Texts.of(spellings).keys()
        self._rates = dict(
            zip(Texts.of(list(config.rates)).keys().tolist(), config.rates.values(), strict=True)
        )

    def arrivals(self, batch: EdgeBatch) -> Arrivals:
        arrivals = arrivals_of(batch, self._delta_us)
        rows = arrivals.rows
        if len(self._allowed):
            rows["inert"] |= np.isin(rows["key"], self._allowed).any(axis=1)
        if len(batch.kind.data):
            rows["identity"] = np.isin(batch.kind.keys(), self._identity_kinds)
        value = np.abs(batch.amount)
        if len(batch.currency.data):
            currencies = batch.currency.keys()
            rows["unit"] = currencies & _UNIT_MASK
            for currency, rate in self._rates.items():
                converted = currencies == currency
                value[converted] *= rate
                rows["unit"][converted] = 0
        rows["level"] = np.log(value, out=np.full(len(value), np.nan), where=(value > 0) & np.isfinite(value))
        return arrivals
