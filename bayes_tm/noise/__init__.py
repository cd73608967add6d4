"""What follows from a residual: band means, the smooth spectrum, formulas and the budget.

In: a `SettledFit`. Out: spectra with credible bands. Start at ``bands.py``, then ``smoothing.py``.
"""
