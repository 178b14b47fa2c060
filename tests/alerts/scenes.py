"""Small streams with a known story. A payment is (src, dst, hours, amount)."""

import random

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.core.edges import EdgeBatch
from motifwatch.times import HOUR

START_US = 1_772_323_200_000_000


def loop(names, start=0.0, gap=6.0, amount=5230.0, kept=0.99):
    hops = zip(names, [*names[1:], names[0]], strict=True)
    return [
        (src, dst, start + gap * i, amount and round(amount * kept**i, 2))
        for i, (src, dst) in enumerate(hops)
    ]


def chain(names, start=0.0, gap=3.0, amount=7310.0, kept=0.99):
    return loop(names, start, gap, amount, kept)[:-1]


def scatter(source, mules, onward, start=0.0, amount=2130.0):
    """`source` pays each mule, who pays `onward(mule)` a day later."""
    first = [(source, mule, start + i, amount and amount + 37 * i) for i, mule in enumerate(mules)]
    return first + [(mule, onward(mule), time + 24, paid and paid * 0.97) for _, mule, time, paid in first]


def named(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def town(days=40, people=300, seed=0):
    """People who shop at their usual few places, and now and then pay someone new."""
    rng, payments = random.Random(seed), []
    for _ in range(days * people // 3):
        person = rng.randrange(people)
        payee = (
            f"p{rng.randrange(people)}" if rng.random() < 0.05 else f"shop{(person + rng.randrange(3)) % 20}"
        )
        payments.append(
            (f"p{person}", payee, rng.uniform(0, 24 * days), round(rng.lognormvariate(3.3, 1), 2))
        )
    return payments


def batch_of(payments, **columns):
    src, dst, hours, amounts = zip(*payments, strict=True)
    times = [START_US + round(hour * HOUR) for hour in hours]
    amounts = [float("nan") if amount is None else amount for amount in amounts]
    return EdgeBatch.of(src, dst, times, amount=amounts, **columns).sorted()


def revisions(payments, **settings):
    engine = Engine(Config(**settings))
    return engine.feed(payments if isinstance(payments, EdgeBatch) else batch_of(payments)) + engine.flush()


def standing(alerts):
    """The last revision of each alert that was not merged away, best first."""
    latest = {alert.id: alert for alert in alerts}.values()
    return sorted((alert for alert in latest if not alert.merged_into), key=lambda alert: -alert.score)


def rings(payments, **settings):
    return standing(revisions(payments, **settings))


def members(alert):
    return {account.id for account in alert.accounts}


def parties(payments):
    return {account for payment in payments for account in payment[:2]}


def points(alert):
    return {evidence.kind: evidence.points for evidence in alert.evidence}
