"""From text or cells to named columns, and from columns to a recording.

In: lines of text, the cells of a sheet, or vectors. Out: a `Recording`, with an account of what
was left out. Text passes through ``encoding``, ``separators``, ``header``, ``numbers`` and
``rows``, in that order, and becomes ``columns``. Start at ``assemble.py``, which takes the columns
of any format, and asks ``time_column`` and ``own_clocks`` which of them give the time.
"""
