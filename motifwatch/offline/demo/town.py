"""The bank's honest customers, and what they do with their money."""

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.offline.demo.books import DAY_S, HOUR_S, Books

PAYMENTS_PER_PERSON_DAY = 1.25

_YEAR = 365
_NEW_CUSTOMERS_PER_YEAR = 0.2
_JOB_CHANGES_PER_YEAR = 0.2
_MOVES_PER_YEAR = 0.25
_REGULAR_SHOPS = 10
_SUBSCRIPTION_PRICES = np.array([10.99, 15.49, 9.99, 29.0, 4.99, 7.99, 45.0, 12.0, 2.99, 19.99, 59.0, 6.5])
_BILLS = ((0.9, 85.0, 0.25), (0.7, 35.0, 0.1), (0.85, 30.0, 0.1), (0.6, 45.0, 0.0), (0.5, 60.0, 0.0))
"""Power, water, phone, internet and insurance: who pays it, how much, and how that varies by month."""


class Town:
    """People and firms. The shops and their suppliers are the employers too, so money comes round."""

    def __init__(self, books: Books, people: int) -> None:
        self.books = books
        self.random = books.random
        newcomers = int(people * min(_NEW_CUSTOMERS_PER_YEAR * books.days / _YEAR, 0.5))
        self.joined_s = np.append(np.zeros(people - newcomers, np.int64), np.sort(books.any_times(newcomers)))
        self.people = books.open_accounts(people, self.joined_s)
        self.shops = books.open_accounts(max(people // 15, 12))
        self.suppliers = books.open_accounts(max(people // 60, 4))
        self.tax_office, self.pension_fund, self.lender = books.open_accounts(3)
        self.income = books.around(2900, 0.45, people)
        self.activity = books.around(1, 0.6, people)
        self.ticket = books.around(22, 0.7, len(self.shops))
        self.regular_shops = books.by_rank(len(self.shops), (people, _REGULAR_SHOPS))
        self.wages: list[tuple[Ints, Ints, Floats]] = []
        """The earner's account, the time and the amount of each."""

    def live(self) -> None:
        """Book everything but the everyday shopping."""
        self._earn()
        self._pay_for_homes()
        self._pay_bills()
        self._subscribe()
        self._save()
        self._trade()
        self._see_friends()
        self._buy_from_strangers()
        self._return_goods()
        self._hold_sale()
        self._open_new_merchant()

    def go_shopping(self, purchases: int) -> None:
        """Book exactly this many purchases."""
        self.books.pay(*self._purchases(self.books.any_times(purchases)))

    def times_at_rate(self, per_person_day: float) -> Ints:
        return self.books.any_times(int(per_person_day * len(self.people) * self.books.days))

    def _some_people(self, share: float) -> Ints:
        return np.flatnonzero(self.random.random(len(self.people)) < share)

    def active_people(self, time_s: Ints) -> Ints:
        """For each moment, somebody who is a customer by then; the busier ones more often."""
        reach = np.cumsum(self.activity)
        joined = np.searchsorted(self.joined_s, time_s, side="right")
        return np.searchsorted(reach, self.random.random(len(time_s)) * reach[joined - 1])

    def _purchases(self, time_s: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        count = len(time_s)
        buyer = self.active_people(time_s)
        regular = self.regular_shops[buyer, self.books.by_rank(_REGULAR_SHOPS, count)]
        shop = np.where(self.random.random(count) < 0.85, regular, self.books.by_rank(len(self.shops), count))
        return self.people[buyer], self.shops[shop], time_s, self.books.around(self.ticket[shop], 0.7, count)

    def _change_times(self, count: int, per_year: float) -> Floats:
        """When each job or lease gives way to the next; for most, after the last day."""
        return self.random.exponential(_YEAR * DAY_S / per_year, (count, 1))

    def _earn(self) -> None:
        books, random = self.books, self.random
        works = random.random(len(self.people)) < 0.78
        retired = np.flatnonzero(~works)
        pension_s = books.monthly(np.array([3])) * DAY_S + 5 * HOUR_S
        books.pay(self.pension_fund, self.people[retired, None], pension_s, 0.5 * self.income[retired, None])

        # Big shops have many staff; the suppliers are spread among them in size.
        places = np.sort(random.integers(0, len(self.shops), len(self.suppliers)))
        employers = np.insert(self.shops, places, self.suppliers)
        workers = np.flatnonzero(works)
        first_job, next_job = books.by_rank(len(employers), (2, len(workers)))
        changed_s = self._change_times(len(workers), _JOB_CHANGES_PER_YEAR)
        cycle = random.choice(3, len(employers), p=[0.2, 0.3, 0.5])
        run_s = random.integers(4 * HOUR_S, 11 * HOUR_S, (len(employers), 1))
        fridays = np.tile(books.fridays(), (len(employers), 1))
        fortnights = fridays[:, ::2] + 7 * random.integers(0, 2, (len(employers), 1))
        months = books.monthly(random.choice([1, 15, 25, 28], len(employers), p=[0.1, 0.15, 0.4, 0.35]))
        for number, (paydays, share) in enumerate([(fridays, 12 / 52), (fortnights, 12 / 26), (months, 1.0)]):
            for job, is_next in ((first_job, False), (next_job, True)):
                time_s = (paydays * DAY_S + run_s)[job]
                row, column = np.nonzero((cycle[job, None] == number) & ((time_s >= changed_s) == is_next))
                by_the_hour = books.around(1, 0.12 if share < 1 else 0, len(row))
                wage = self.income[workers[row]] * share * by_the_hour
                books.pay(employers[job[row]], self.people[workers[row]], time_s[row, column], wage)
                self.wages.append((self.people[workers[row]], time_s[row, column], wage))

    def _pay_for_homes(self) -> None:
        books, random = self.books, self.random
        agencies = books.open_accounts(max(len(self.people) // 400, 2))
        landlords = np.append(agencies, self.people[self._some_people(0.04)])
        rents = random.random(len(self.people)) < 0.4
        tenants = np.flatnonzero(rents)
        old_home, new_home = books.by_rank(len(landlords), (2, len(tenants), 1))
        due = books.monthly(random.choice([1, 3, 15], len(tenants), p=[0.75, 0.15, 0.1]))
        time_s = books.waking_times(due + random.geometric(0.7, due.shape) - 1)
        home = np.where(time_s < self._change_times(len(tenants), _MOVES_PER_YEAR), old_home, new_home)
        rent = (books.around(0.33 * self.income[tenants], 0.2, len(tenants)) / 25).round() * 25
        books.pay(self.people[tenants, None], landlords[home], time_s, rent[:, None])

        owners = np.flatnonzero(~rents & (random.random(len(rents)) < 0.5))
        self._debit(owners, self.lender, 0.28 * self.income[owners], 0)

    def _debit(self, payers: Ints, payees: Ints, amount: Floats, variation: float) -> None:
        """A direct debit, taken early in the morning of each payer's own day of the month."""
        days = self.books.monthly(self.random.integers(1, 29, len(payers)))
        time_s = days * DAY_S + self.random.integers(2 * HOUR_S, 5 * HOUR_S, days.shape)
        charged = self.books.around(amount[:, None], variation, days.shape)
        self.books.pay(self.people[payers, None], np.reshape(payees, (-1, 1)), time_s, charged)

    def _pay_bills(self) -> None:
        for share, median, variation in _BILLS:
            payers = self._some_people(share)
            providers = self.books.open_accounts(4)[self.books.by_rank(4, len(payers))]
            self._debit(payers, providers, self.books.around(median, 0.4, len(payers)), variation)

    def _subscribe(self) -> None:
        services = self.books.open_accounts(len(_SUBSCRIPTION_PRICES))
        for rank, (service, price) in enumerate(zip(services, _SUBSCRIPTION_PRICES, strict=True), 1):
            members = self._some_people(0.5 / rank)
            self._debit(members, service, np.full(len(members), price), 0)

    def _save(self) -> None:
        """People put money by in a second account, and take some back."""
        books = self.books
        savers = self._some_people(0.25)
        savings = books.open_accounts(len(savers), self.joined_s[savers])
        put_by = np.ceil(self.income[savers] * 0.1 / 50) * 50
        self._debit(savers, savings, put_by, 0)
        saver = np.repeat(np.arange(len(savers)), self.random.poisson(books.days / 60, len(savers)))
        taken = np.ceil(books.around(put_by[saver], 0.8, len(saver)) / 50) * 50
        books.pay(savings[saver], self.people[savers[saver]], books.any_times(len(saver)), taken)

    def _trade(self) -> None:
        """Firms settle invoices with their few suppliers, and pay tax."""
        books, random = self.books, self.random
        firms = np.append(self.shops, self.suppliers)
        scale = (
            4000 / np.sqrt(np.append(np.arange(len(self.shops)), np.arange(len(self.suppliers))) + 1) + 400
        )
        usual = books.by_rank(len(self.suppliers), (len(firms), 4))
        firm = np.repeat(np.arange(len(firms)), random.poisson(books.days / 6, len(firms)))
        supplier = usual[firm, books.by_rank(4, len(firm))]
        one_off = random.random(len(firm)) < 0.08
        supplier[one_off] = random.integers(0, len(self.suppliers), one_off.sum())
        invoice = books.around(scale[firm], 0.9, len(firm))
        books.pay(firms[firm], self.suppliers[supplier], books.any_times(len(firm)), invoice)
        due = books.monthly(random.integers(18, 23, len(firms)))
        tax = books.around(scale[:, None], 0.3, due.shape)
        books.pay(firms[:, None], self.tax_office, books.waking_times(due), tax)

    def _see_friends(self) -> None:
        """Everybody is in two circles, a small one of family and a larger one of friends."""
        books, random = self.books, self.random
        for largest, gifts, loans, outings in ((4, 0.035, 0.004, 0.001), (9, 0.025, 0.006, 0.006)):
            circles = _Circles(len(self.people), largest, random)

            time_s = self.times_at_rate(gifts)
            giver = self.active_people(time_s)
            gift = np.ceil(books.around(30, 0.9, len(giver)) / 5) * 5
            books.pay(self.people[giver], self.people[circles.friend_of(giver)], time_s, gift)

            time_s = self.times_at_rate(loans)
            lender = self.active_people(time_s)
            borrower = circles.friend_of(lender)
            loan = np.ceil(books.around(80, 1.0, len(lender)) / 10) * 10
            repaid_s = time_s + books.around(4 * DAY_S, 1.1, len(lender))
            books.pay(self.people[lender], self.people[borrower], time_s, loan)
            books.pay(self.people[borrower], self.people[lender], repaid_s, loan)

            self._split_bills(circles, self.times_at_rate(outings))

    def _split_bills(self, circles: "_Circles", time_s: Ints) -> None:
        """One pays for the table, and the others send their share."""
        books = self.books
        host = self.active_people(time_s)
        outing, guest = circles.others_of(host)
        came = (self.random.random(len(guest)) < 0.7) & (self.joined_s[guest] <= time_s[outing])
        outing, guest = outing[came], guest[came]
        share = books.around(28, 0.6, len(host)).round(2)
        bill = share * (np.bincount(outing, minlength=len(host)) + 1)
        books.pay(self.people[host], self.random.choice(self.shops, len(host)), time_s, bill)
        settled_s = time_s[outing] + books.around(3 * HOUR_S, 1.6, len(guest))
        books.pay(self.people[guest], self.people[host[outing]], settled_s, share[outing])

    def _buy_from_strangers(self) -> None:
        """Second-hand goods and odd jobs, and now and then a car."""
        for rate, median, step in ((0.012, 45, 5), (0.0003, 6500, 100)):
            time_s = self.times_at_rate(rate)
            buyer, seller = self.active_people(time_s), self.active_people(time_s)
            price = np.ceil(self.books.around(median, 0.8, len(time_s)) / step) * step
            self.books.pay(self.people[buyer], self.people[seller], time_s, price)

    def _return_goods(self) -> None:
        buyer, shop, time_s, price = self._purchases(self.times_at_rate(0.012))
        self.books.pay(buyer, shop, time_s, price)
        self.books.pay(shop, buyer, time_s + self.books.around(4 * DAY_S, 0.9, len(time_s)), price)

    def _hold_sale(self) -> None:
        """For one day all shops are busier, and a middling one draws a fifth of the town."""
        books, crowd = self.books, len(self.people) // 5
        sale_day = books.days * 2 // 3
        books.pay(*self._purchases(books.waking_times(np.full(len(self.people) // 2, sale_day))))
        time_s = books.waking_times(np.full(crowd, sale_day))
        shop = self.shops[len(self.shops) // 8]
        books.pay(self.people[self.active_people(time_s)], shop, time_s, books.around(70, 0.7, crowd))

    def _open_new_merchant(self) -> None:
        """It opens to a rush, keeps a steady trade, and pays a few suppliers."""
        books, random = self.books, self.random
        first_day = books.days * 2 // 5
        merchant = books.open_accounts(1, first_day * DAY_S)
        age = np.arange(books.days - first_day)
        visits = random.poisson(len(self.people) * 0.004 * (1 + 3 * np.exp(-age / 4)))
        time_s = books.waking_times(np.repeat(first_day + age, visits))
        spent = books.around(18, 0.6, len(time_s))
        books.pay(self.people[self.active_people(time_s)], merchant, time_s, spent)
        invoice_s = books.waking_times(np.tile(books.fridays(), (3, 1)))
        suppliers = random.choice(self.suppliers, (3, 1), replace=False)
        books.pay(merchant, suppliers, invoice_s, books.around(visits.mean() * 25, 0.4, invoice_s.shape))


class _Circles:
    """The people, shuffled and cut into groups who know one another."""

    def __init__(self, people: int, largest: int, random: np.random.Generator) -> None:
        self._random = random
        self._members = random.permutation(people)
        self._place = np.argsort(self._members)
        ends = np.cumsum(random.integers(2, largest + 1, people))
        bounds = np.concatenate([[0], ends[ends < people - 1], [people]])
        circle = np.searchsorted(bounds, self._place, side="right") - 1
        self._start, self._size = bounds[circle], np.diff(bounds)[circle]

    def friend_of(self, person: Ints) -> Ints:
        return self._along(person, self._random.integers(1, self._size[person]))

    def others_of(self, person: Ints) -> tuple[Ints, Ints]:
        """Every other member of each person's circle, beside that person's row."""
        row, step = np.nonzero(np.arange(1, self._size.max()) < self._size[person, None])
        return row, self._along(person[row], step + 1)

    def _along(self, person: Ints, steps: Ints) -> Ints:
        start = self._start[person]
        places: Ints = start + (self._place[person] - start + steps) % self._size[person]
        return self._members[places]
