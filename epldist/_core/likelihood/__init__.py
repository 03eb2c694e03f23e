"""The likelihood of the Extended Plackett-Luce model (EPL), and its derivatives.

A complete ranking
------------------
Item i has a support p_i > 0, and theta_i = log p_i. At stage t a ranker fills position rho(t) with
one of the items left, chosen in proportion to its support. Write i_t for the item in position
rho(t); the ranking (i_1, ..., i_K) is then in *stage order*, and

    P(ranking) = prod_t p[i_t] / D_t,    D_t = sum(p[i_s] for s >= t).

This is the EPL of Mollica and Tardella (2014). The forward order, rho(t) = t, gives the model of
Luce (1959) and Plackett (1975). `Rows.in_order` puts rows in stage order, so nothing from the
kernel down knows of rho.

Tops, ties and subsets
----------------------
A row may hide the order within blocks of positions. Its probability is

    P(row) = sum of P(ranking) over the complete rankings that agree with it.

A *top* of k items ends in one block of the K - k others. Under the forward order those are chosen
last, their orders' probabilities sum to 1, and the product just stops early:

    P(top) = prod(p[i_t] / D_t for t <= k),    where D_t includes the unranked items.

Under other orders hidden stages may come first or in between, and the sum has no such short form.

A *tie* of the items T that fills consecutive stages, before items of total support L, puts

    P(all of T before the rest) = integral over x > 0 of L exp(-L x) prod_T (1 - exp(-p_i x))

in place of those stages' factors. A *subset* is a ranking of only the m items on offer: it is an
EPL of those, with an order over m positions, and the other items are in no D_t.

Extensions
----------
*Dampening* (Benter, 1994) raises the supports at stage t to a sharpness alpha_t >= 0:

    P(ranking) = prod_t p[i_t]^alpha_t / sum(p[i_s]^alpha_t for s >= t).

*Covariates* make theta linear in coefficients, so that each row may have its own supports.
*Groups* g have shares pi_g, and each its own order and coefficients; they share the sharpness:

    P(row) = sum_g pi_g P_g(row).

With a weight w_r for each row r, the log-likelihood is sum_r w_r log P(row r). The gradient of one
row's log P is its *score*. Multiplying all supports by a constant changes nothing.

Shapes
------
S   models that are handled at once
G   groups in a model
B   samples in a batch; a kernel has one for each model and group, so that B = S G
K   items
M   slots in the longest row: its positions or, in stage order, its stages
R   rows in a sample
P   parameters of a model, apart from its orders
Q   coefficients of one group; K, without covariates
C   parameters of the curve of sharpness
m   slots in each row of a chunk
n   rows in a chunk

Formulas count stages from 1, and the code from 0.

Files
-----
model         the log-likelihood, gradient, scores and information of the parameters
layout        where each parameter lies; parameters to supports, and the chain rule back
mixing        groups, membership, factors and persons, as one way of mixing rows over supports
predictor     one group's coefficients to log-supports, and back
kernel        supports to rows' log-probabilities; gives each row to one of the exact methods
shared        the same for one sample under many supports, such as the nodes of factors
method        what those methods have in common. They are:
  complete    complete rankings, by the product above; read this one first
  runs        forward tops by the short product, and large ties by the integral
  lattice     any row under any order, by a recursion over the sets of tied items
  sets        few items, by one table over all the sets of items that can be left
  triples     many top threes under any order, by one pass over those sets
marginals     the probability of each item at each stage
sampling      draws the order in which a ranker chooses items
simulation    replicates of a sample, which hide what it hides
alternatives  samples from other models

Examples
--------
The forward top (0, 1) of four items has the probability 0.4 / 1 * 0.3 / 0.6:

>>> import numpy as np
>>> from epldist._core.likelihood.kernel import Kernel
>>> from epldist._core.likelihood.method import Supports
>>> from epldist._core.rows.batch import Rows
>>> items, blocks = np.uint8([[0, 1, 2, 3]]), np.uint8([[0, 1, 2, 2]])
>>> top = Rows.of(items, np.ones(1), 4, blocks)
>>> logp, _ = Kernel(top).evaluate(Supports(np.array([[0.4, 0.3, 0.2, 0.1]])))
>>> np.exp(logp).round(6)
array([[0.2]])
"""
