"""What follows from the draws: couplings, tracks and relevance, and their stored form.

In: a statistic and its `Run`, as one `SettledFit`. Out: a `Result`. Start at ``result.py``;
``analysis.py`` works out each part on first use, and ``storage.py`` saves and loads them.
"""
