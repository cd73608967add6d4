"""From stamps, dates and stated rates to a regular grid.

In: the time of each row, as a number or as text, or single numbers such as ``fs`` and ``t0``.
Out: a `Grid`, which is a rate, a start and the sample on which each row falls. Start at
``grid.py``, then ``fit_stamps.py``, which leans on ``rounding`` and ``steps``. ``dates`` turns
text into seconds, and ``epochs`` the date in a unit. ``zones`` moves them from the zone that
``zone_names`` finds. ``stated_rate`` reads the single numbers, and ``assumed_unit`` judges a
column that was taken for seconds. ``long_grid`` fits stamps that come in blocks, as ``stretches``.
"""
