"""Honest customers whose money moves as a ring's does."""

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.offline.demo.books import DAY_S, HOUR_S
from motifwatch.offline.demo.town import Town

_SWEEPERS = 0.06
_ORDERS_PER_PERSON_DAY = 0.03
_MARKETPLACE_FEE = 0.1
_PAYOUT_HOLD_S = 2 * DAY_S
_HOUSE_PURCHASES_PER_PERSON_DAY = 0.027 / 365
_PEOPLE_PER_SOLICITOR = 1500
_PEOPLE_PER_GROUP = 2500
_CLOSE_OF_BUSINESS_S = 18 * HOUR_S


def add_look_alikes(town: Town) -> None:
    """The town must have lived, so that there are wages to sweep."""
    _sweep_to_savings(town)
    _run_marketplace(town)
    _buy_houses(town)
    for _ in range(max(len(town.people) // _PEOPLE_PER_GROUP, 1)):
        _pool_cash(town)


def _settled_people(town: Town) -> Ints:
    """Those who are customers from the first day."""
    people: Ints = town.people[town.joined_s == 0]
    return people


def _sweep_to_savings(town: Town) -> None:
    """Most of each wage goes to savings on payday, and much of it is drawn back to live on."""
    books, random = town.books, town.random
    earner, paid_s, wage = map(np.concatenate, zip(*town.wages, strict=True))
    settled = _settled_people(town)
    sweepers = settled[random.random(len(settled)) < _SWEEPERS]
    savings = books.open_accounts(len(sweepers))
    swept = np.isin(earner, sweepers)
    sweeper = np.searchsorted(sweepers, earner[swept])
    time_s = paid_s[swept] + random.integers(60, 10 * HOUR_S, len(sweeper))
    amount = np.floor(wage[swept] * random.uniform(0.6, 0.95, len(sweepers))[sweeper] / 10) * 10
    books.pay(sweepers[sweeper], savings[sweeper], time_s, amount)

    sweep = np.repeat(np.arange(len(sweeper)), random.integers(1, 4, len(sweeper)))
    drawn_s = books.waking_times(time_s[sweep] // DAY_S + random.integers(2, 28, len(sweep)))
    drawn = np.ceil(amount[sweep] * random.uniform(0.2, 0.33, len(sweep)) / 10) * 10
    books.pay(savings[sweeper[sweep]], sweepers[sweeper[sweep]], drawn_s, drawn)


def _run_marketplace(town: Town) -> None:
    """Buyers pay the marketplace. Every Friday it pays each seller for the orders that it has held."""
    books, random = town.books, town.random
    marketplace = books.open_accounts(1)
    sellers = random.choice(_settled_people(town), max(len(town.people) // 40, 3), replace=False)
    time_s = town.times_at_rate(_ORDERS_PER_PERSON_DAY)
    seller = books.by_rank(len(sellers), len(time_s))
    price = books.around(books.around(30, 0.7, len(sellers))[seller], 0.6, len(seller)).round(2)
    books.pay(town.people[town.active_people(time_s)], marketplace, time_s, price)

    payout_s = books.fridays() * DAY_S + 7 * HOUR_S
    # The last row is for the orders that are still held at the end.
    owed = np.zeros((len(payout_s) + 1, len(sellers)))
    np.add.at(owed, (np.searchsorted(payout_s, time_s + _PAYOUT_HOLD_S), seller), price)
    batch, payee = np.nonzero(owed[:-1])
    books.pay(marketplace, sellers[payee], payout_s[batch], owed[batch, payee] * (1 - _MARKETPLACE_FEE))


def _buy_houses(town: Town) -> None:
    """The buyer's and the lender's money wait in a solicitor's client account, and leave on completion."""
    books, random = town.books, town.random
    solicitors = max(len(town.people) // _PEOPLE_PER_SOLICITOR, 1)
    client_accounts, office_accounts = books.open_accounts(2 * solicitors).reshape(2, -1)
    weekdays, settled = books.weekdays(), _settled_people(town)
    for _ in range(random.poisson(_HOUSE_PURCHASES_PER_PERSON_DAY * len(town.people) * books.days)):
        solicitor = random.integers(solicitors)
        buyer, seller = random.choice(settled, 2, replace=False)
        price = round(random.lognormal(np.log(260_000), 0.4), -3)
        loan = round(price * random.uniform(0.6, 0.9), -2)
        fees, tax = round(random.uniform(1200, 2400), 2), 0.02 * price
        completion = random.integers(3, len(weekdays))
        day = weekdays[[completion - random.integers(1, 4), completion - 1, completion]]
        deposit_s, loan_s, completed_s = day * DAY_S + random.integers(9 * HOUR_S, 15 * HOUR_S, 3)
        client_account = client_accounts[solicitor]
        books.pay(buyer, client_account, deposit_s, price - loan + fees + tax)
        books.pay(town.lender, client_account, loan_s, loan)
        payees = [seller, office_accounts[solicitor], town.tax_office]
        paid_s = completed_s + np.sort(random.integers(0, 3 * HOUR_S, 3))
        books.pay(client_account, payees, paid_s, [price, fees, tax])


def _pool_cash(town: Town) -> None:
    """A group's subsidiaries trade, and each evening its treasury brings their balances to zero."""
    books, random = town.books, town.random
    treasury = books.open_accounts(1)
    subsidiaries = books.open_accounts(min(max(len(town.people) // 200, 2), 8))
    weekdays = books.weekdays()
    size = books.around(2500, 0.6, len(subsidiaries))
    balance = np.zeros((len(subsidiaries), len(weekdays)))
    for firms, sign in ((town.shops, 1), (town.suppliers, -1)):
        partners = random.choice(firms, (len(subsidiaries), 8))
        invoices_per_day = random.uniform(0.3, 0.9, (len(subsidiaries), 1))
        cell = np.repeat(np.arange(balance.size), random.poisson(invoices_per_day, balance.shape).ravel())
        member, day = np.divmod(cell, len(weekdays))
        ends = partners[member, books.by_rank(8, len(member))], subsidiaries[member]
        time_s = weekdays[day] * DAY_S + random.integers(8 * HOUR_S, 17 * HOUR_S, len(day))
        invoice = books.around(size[member], 0.8, len(member)).round(2)
        src, dst = ends[::sign]
        books.pay(src, dst, time_s, invoice)
        np.add.at(balance, (member, day), sign * invoice)

    closing_s = weekdays * DAY_S + _CLOSE_OF_BUSINESS_S
    member, day = np.nonzero(balance > 0)
    books.pay(subsidiaries[member], treasury, closing_s[day], balance[member, day])
    member, day = np.nonzero(balance < 0)
    books.pay(treasury, subsidiaries[member], closing_s[day], -balance[member, day])
