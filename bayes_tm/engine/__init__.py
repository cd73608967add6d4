"""From samples to a settled fit. The engine knows blocks of columns, and no kind of coupling.

In: recordings, and what ``model/`` says of them. Out: a `Model` at its `Peak`, and with draws a
`SettledFit`. Start at ``model.py``, which calls on the rooms: ``spectra/``, ``linear/``,
``search/`` and ``mending/``.
"""
