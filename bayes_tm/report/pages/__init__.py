"""HTML: the report that needs no other file, and what a notebook shows.

In: a result, and its plots as images. Out: text.

Start at ``parts.py``, of which each page is made.
"""
