"""The figures, at their printed size. All but ``backend.py`` and ``typeset.py`` load Matplotlib.

In: a result or a measurement. Out: a figure.

Start at ``sheet.py``, which lays out the panels of each.
"""
