"""The choice of a model: from the general to the simple, by one score, with no sampling.

In: a `Plan` and its recordings. Out: the model that is kept, its remedies, and every trial. Start
at ``auto.py``.
"""
