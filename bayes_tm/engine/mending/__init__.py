"""Faulty samples: which of them are real faults, and how a robust fit mends them.

In: recordings, and a way to fit them. Out: each one's `Verdict`, which any fit reports; and for a
robust fit, mended series with weights in time, on which the same `Model` settles. Start at
``rounds.py``. ``suspects.py`` and ``verdict.py`` find the faults, ``mender.py`` holds one recording
as it is mended, and ``filling.py`` draws the samples that are not known.

A signal's fault is real only if the target does not follow it: an earthquake, an injection or a
saturated actuator looks the same in the signal's own samples.
"""
