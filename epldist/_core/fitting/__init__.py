"""The maximum of the likelihood at given orders, whether there is one, and its precision.

maximise    BFGS for many smooth functions at once; knows nothing of rankings
estimate    many models' maxima, under a weak prior where one is needed
boundary    whether a finite maximum exists
mle         one finished fit, with its covariance and standard errors
precision   robust covariances, and the design effect
hypotheses  Wald, likelihood-ratio and robust score tests

The docstring of the package `likelihood` gives the model, and the letters for shapes.
"""
