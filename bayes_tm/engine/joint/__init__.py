"""Several targets at once, with a matrix in place of each band's noise level.

In: a `Model` for each target. Out: a `JointModel`, which the statistics take like any other.
Start at ``model.py``. ``bins.py`` brings the targets to common bins. ``levels.py`` writes a band's
matrix as the powers of a few *mixes* of the targets, and ``mixes.py`` makes each of those a band of
its own. The search, the tables and the samplers of one target then serve unchanged.
"""
