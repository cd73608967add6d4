"""Results as rows of text, for the terminal, a notebook and the pages alike.

In: a result or a measurement. Out: tables of cells, and paragraphs.

Start at ``summary.py``.
"""
