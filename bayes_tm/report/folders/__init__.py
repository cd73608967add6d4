"""The folder of ``--out``. Nothing here loads Matplotlib before the numbers are saved.

In: a result, and a `Destination`. Out: its files.

Start at ``contents.py``, which names them. ``destination.py`` spares what is the user's.
"""
