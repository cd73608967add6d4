"""From text or cells to named columns, and from columns to a recording.

In: lines of text, the cells of a sheet, or vectors. Out: a `Recording`, with an account of what
was left out. Text passes through ``encoding``, ``preamble``, ``separators``, ``header``,
``numbers`` and ``rows``, in that order, and becomes ``columns``. Start at ``assemble.py``, which
takes the columns of any format. It asks ``time_column`` which of them is the time, ``date_columns``
for the dates in one or several, ``time_axis`` for their grid, and ``own_clocks`` whose time is
whose. A table too long to hold comes in ``blocks``: ``scan`` passes over it once, and ``span``
reads some of it.
"""
