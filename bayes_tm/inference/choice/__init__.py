"""The choice of a model: what `auto` tries for each warning, and which model it keeps.

In: a `Plan`, and a way to fit it. Out: the fit that is kept, and its remedies. Start at
``auto.py``.
"""
