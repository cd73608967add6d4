"""Finding the posterior's highest peak and its other modes, and settling the spectra on it.

In: experiments and parameters. Out: `Peak`, and the `ResidualPower` that the statistics
evaluate. Start at ``settle.py``. A fit has *settled* once whitening and centring the spectra for
it no longer moves it. Each round fits any blocks too: see ``block_fit.py``.
"""
