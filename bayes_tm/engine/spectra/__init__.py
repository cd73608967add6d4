"""From samples to the residual's power in each noise band.

In: recordings, and a guess at the couplings. Out: `Spectra`, and three ways to sum them at any
parameters: `Moments` for one point with derivatives, `LagTable` for batches, and `DirectSum` as
their plain twin. Start at ``experiment.py``, then ``transformer.py``.

The spectra's *centre* is the set of delays by which the signals were shifted in time. Any other
delay is a phase ramp away from it, and the *slip* is what such a ramp gets wrong at the taper.
"""
