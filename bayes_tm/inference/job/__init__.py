"""The whole job in one call: read, fit, mend the model, and fit again.

In: files or data, and the options of ``bayes-tm fit``. Out: a `Result` with its remedies. Start at
``fit.py``.
"""
