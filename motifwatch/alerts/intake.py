"""Turning a batch into arrivals: what the settings say about each edge."""

from collections.abc import Mapping

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.core.window.arrivals import Arrivals, arrivals_of

_CURRENCY_MASK = 2**31 - 1
_LARGEST_VALUE = 1e30  # so that sums fit the window's single precision


class Intake:
    def __init__(self, config: Config) -> None:
        self._delta_us = config.delta_us
        self._allowed = Texts.of(config.allow).keys()
        spellings = [
            case(kind) for kind in config.identity_kinds for case in (str, str.lower, str.upper, str.title)
        ]
        self._identity_kinds = Texts.of(spellings).keys()
        self.set_rates(config.rates)

    def set_rates(self, rates: Mapping[str, float]) -> None:
        spelled = {currency.upper(): rate for currency, rate in rates.items()} | dict(rates)
        self._rates = dict(zip(Texts.of(list(spelled)).keys().tolist(), spelled.values(), strict=True))

    def arrivals(self, batch: EdgeBatch) -> Arrivals:
        arrivals = arrivals_of(batch, self._delta_us)
        rows = arrivals.rows
        if len(self._allowed):
            rows["excluded"] |= np.isin(rows["key"], self._allowed).any(axis=1)
        if len(batch.kind.data):
            rows["identity"] = np.isin(batch.kind.keys(), self._identity_kinds)
        value = np.minimum(np.abs(batch.amount), _LARGEST_VALUE)
        if len(batch.currency.data):
            currencies = batch.currency.keys()
            rows["currency_key"] = currencies & _CURRENCY_MASK
            for currency, rate in self._rates.items():
                converted = currencies == currency
                value[converted] = np.minimum(value[converted] * min(rate, _LARGEST_VALUE), _LARGEST_VALUE)
                rows["currency_key"][converted] = 0
        rows["value"] = value
        return arrivals
