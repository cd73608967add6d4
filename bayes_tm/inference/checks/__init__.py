"""The checks behind the warnings: one file for each, with its remedy.

In: a `SettledFit`. Out: `FitWarning`s. Start at ``all_checks.py``, which runs them and settles
which one speaks where several see the same fault. Each statistical check is set to speak on about
one clean fit in a thousand. ``lags.py`` holds what the checks on delays share.
"""
