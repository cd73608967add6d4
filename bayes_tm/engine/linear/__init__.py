"""Whatever is linear: one solver for all blocks, their posterior, and the score test.

In: a residual in frequency bins, and blocks of columns with normal priors. Out: a `Solution`, and
the `BlockPosterior` that the statistics integrate over. Start at ``solver.py``. ``score.py`` asks
whether columns that are not in the fit would help.
"""
