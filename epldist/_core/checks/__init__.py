"""Goodness of fit: statistics, their replicates, p-values and residuals.

fitted.py       the observed and expected counts of samples under their fitted models
statistics.py   the test statistics (`top`, `paired`, `iia`, ...), each with its formula
score_tests.py  the two that need each ranker's own choices: sharpness and heterogeneity
residuals.py    standardised residuals, cell by cell, and the share misplaced
replicates.py   the bootstrap loop: draw samples and refit them
measures.py     what that loop computes on each batch of samples
pvalues.py      p-values from the statistics of the data and the replicates
"""
