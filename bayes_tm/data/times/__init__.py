"""From stamps, dates and stated rates to a regular grid.

In: the time of each row, as a number or as text, or single numbers such as ``fs`` and ``t0``.
Out: a `Grid`, which is a rate, a start and the sample on which each row falls. Start at
``grid.py``. ``dates.py`` turns text into seconds, and ``stated_rate.py`` reads the single numbers.
"""
