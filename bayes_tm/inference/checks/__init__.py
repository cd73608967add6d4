"""The checks behind the warnings: one file for each subject.

In: a `SettledFit`. Out: `FitWarning`s. Start at ``all_checks.py``. The tests by band, time and lag
offer *findings* to ``misfit.py``, which takes the strongest out of the residual and looks again.
All share the budget of false alarms in ``significance.py``.
"""
