"""The posterior of one EPL's order and support.

posterior.py  the prior, and the exact unnormalised posterior density
proposals.py  an approximation: the likeliest orders, each with a t density for its support
mcmc.py       Markov chains on the exact density, which propose from that approximation
evidence.py   the marginal likelihood, by bridge sampling
"""
