"""The search for the reference order of one group, and for the groups of a mixture.

search.py      the best order of one group: start here
groups.py      the best mixture with one group more
starts.py      its starts, one by one, for any rows and orders
many_starts.py its starts under a given order, many at once, by em.py
em.py          the likelihood of many mixtures on one table of choices, and their steps of EM
nesting.py     the models that a model of groups contains, whose fits are starts too
climb.py       the hill climb over orders that both searches use
rough.py       its moves for the basic EPL on complete rankings, judged by screening.py
screening.py   fast float32 likelihoods of many orders at once
exact.py       its moves for every other model, ranked by guides.py and with those of jumps.py
guides.py      cheap predictions of what a move gains
jumps.py       moves that change the order and the support together
space.py       the orders that a sample can tell apart, and the moves between them
heuristics.py  the T matrix, and estimates of the order that need no likelihood
standard.py    a standard numbering of rows and items, so that theirs cannot sway a search
"""
