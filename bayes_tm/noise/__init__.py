"""What follows from a residual: its band means, a formula, the budget and the target's own noise.

In: a `SettledFit`. Out: spectra with credible bands. Start at ``bands.py``.
"""
