"""A campaign as people read it.

In: a `Campaign`. Out: its tables, its plots, its page and the folder of ``--out``.

Start at ``folder.py``.
"""
