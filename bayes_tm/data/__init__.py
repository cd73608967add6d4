"""A recording in memory, and the ways to get one.

In: a file, or the container of another package. Out: a `Recording`, which may then be joined
with others or decimated. Start at ``recording.py``, then ``formats/read.py``. The files at this
level know nothing of formats; below them come ``faults/``, ``times/``, ``tables/`` and
``formats/``, and each imports only from those before it.
"""

from bayes_tm.data.formats.in_memory import as_recording
from bayes_tm.data.formats.read import read
from bayes_tm.data.join import decimate, join
from bayes_tm.data.recording import Recording

__all__ = ["Recording", "as_recording", "decimate", "join", "read"]
