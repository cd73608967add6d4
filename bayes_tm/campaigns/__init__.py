"""A campaign: many runs, each reduced to a few numbers, and how their noise changed.

In: files, and a calibration or the options of a fit. Out: a `Campaign`, with one `Run` for each
piece and one `Trend` for each frequency. A *piece* is a file, or a span of one. A *run* is what
became of a piece: a row of the table.

Start at ``campaign.py``. It checks the ``plan`` and lists the ``tasks``, and the study runner calls
``measure`` on each. The rows are then set against each other in ``runs.py`` and ``timeline.py``.
``trend.py`` fits them, ``checks.py`` says when to doubt that, and ``result.py`` holds it all.
"""
