"""The numbers that decide what the detector finds, each with its reason.

A *point* is a factor of ten against chance. The users' own settings are in `config.py`. Limits on work and
memory stand beside the code that they limit.
"""

# Flows and accounts

UNUSUAL_FACTOR = 3.0
"""A flow is unusual at this many times its pair's past. Wages and invoices vary by less, and so do the hops
of a brisk loop."""
SERVICE_COUNTERPARTIES = 30
"""More payers than a person has on record, and more counterparties than one has in a window."""
SERVICE_PAYEES = 100
"""People pay many shops, so it takes more payees than payers to make a service."""
MARKET_COUNTERPARTIES = 10
"""An account that has this many new payers and as many new payees in one window is trading, not gathering."""
THRESHOLD_BAND = 0.1
"""How far under a reporting threshold an amount is "just under" it."""

# What is assumed before the stream has a record of its own

PRIOR_FLOWS = 100.0
"""The assumptions below count as much as this many flows: more than one ring has, and less than a day of
traffic."""
USUAL_RATE = 0.3
"""An account gains a counterparty about every third τ."""
USUAL_NOVELTY = 0.15
"""The share of payments that are unusual flows."""
USUAL_NEAR_THRESHOLD = 0.02
"""The share of amounts that lie just under a reporting threshold."""

# Weights

WIDEST_RELAY_GAP = 0.12
"""A go-between keeps up to this share. After a long wait or among several choices of flows, sums must agree
that much better. A wider gap than 10 ** -LEAST_WEIGHT would have no weight, so the two move together."""
RELAY_FEE = 0.02
"""Sums this close agree as well as equal ones, since a go-between keeps a commission."""
RELAY_WITHOUT_AMOUNTS = 0.05
"""With no sums to compare, a lone receipt and payment say as much as sums that are this far apart."""
EARLY_RELAY_DOUBT = 0.2
"""At the start of a busy stream a relay counts this much less: its ends may yet prove to be services."""
BURST_EXPONENT = 3.0
"""People are burstier than a Poisson process: a rate jumps f-fold about once in f³ periods."""
MOST_CLOSURE_POINTS = 1.5
"""For a triangle, or a further leg of a scatter-gather: friends of friends do deal. Each further hop doubles
it."""
CORRELATION_DISCOUNT = 0.5
"""Neither one account's choices nor one group's are independent, so a like fact counts this much of the
last."""
LESSER_HALF = 0.75
"""Of a gather-scatter: an account that has gathered much is likelier to scatter than others are."""
MOST_STAR_POINTS = 6.0
"""However large, a star is one account's doing, and one change in its life can explain it all."""
SLOW_STAR = 0.75
"""A star that took longer than τ counts this much: it is as likely the account's new way of life."""
PARTY_SIZE = 5.0
"""So many friends may chip in for a present. More payers, each on an occasion of their own, are a crowd."""
OCCASIONS_PER_TAU = 256
"""Payments closer together than this fraction of τ may be one sweep, or one batch."""
MOST_CROWD_POINTS = 4.0
"""An appeal or a sale draws a crowd too."""
CONDUIT_LEAVES = 5
"""Fewer leaves say nothing of the kind of accounts that a fan deals with."""
PURITY_EXPONENT = 1.5
"""A gather-scatter's points fall faster than its share of the account's dealings: busy accounts form some."""
ABSENT_TRAIT = 0.5
"""The share of rings that hide any one trait, such as time order. Its absence thus costs 0.3 points at
most."""
RECORD_SLACK = 1.5
"""An entry weighs at most this many times what the stream's record gives it, since the record holds rings
too."""
RARE_POINTS = 3.75
"""An entry that the record, with that slack, gives this much keeps all its points: rare fraud is not
learned."""
UNCOUNTED_ENTRIES = 10.0
"""So many like entries may be a ring or two, and teach the record nothing."""
LEAST_WEIGHT = 0.9
"""An entry that chance makes for one flow in eight would tie the whole window together, so it has no
weight."""

# Clusters

LIGHT_CUT = 0.6
"""A cut is good only if what crosses it weighs less than this share of a typical entry on its heavier side
…"""
FIRM_TIE = 1.25
"""… and less than this, which chance attaches to any ring of a dozen flows …"""
LOW_CONDUCTANCE = 0.05
"""… or else less than this share of its lighter side, as between two rings that touch."""

# Scores

ALERT_SCORE = 6.0
"""The default threshold. From here on a ring's payments are not learned as normal, whatever the threshold."""
LEVELLING_SCORE = 10.0
"""Past this, points grow with the logarithm of the entries' weights: the case is made already."""
MOST_PAYOUT_POINTS = 5.8
"""Under the threshold: however large, a bare fan-out may be a payroll."""
LARGE_SHARE = 0.06
"""A sum is large if it is among this share of the stream's unusual payments. Rings are not worth less."""
SIZE_TRUST = 0.7
"""Points for each tenfold in a sum's size, and in its rarity. The two say much the same, so each counts
less."""
MOST_SIZE_POINTS = 2.0
"""Honest payments are large too."""
MOST_SIZE_PENALTY = 3.0
"""A small ring may be a trial."""
WATCHLIST_POINTS = 2.0
"""About one flagged account in a hundred is in a ring, against one in ten thousand of the others."""

# Revisions

LIKE_SCORE = 1.0
"""Under the default threshold, a cluster belongs to an alert only if their scores are this close. So a lower
threshold adds alerts, and does not swell the strong ones with chance."""
MATERIAL_GROWTH = 1.5
"""An alert is revised at once when its payments or its money have grown by this factor. Less waits until it
has settled."""
