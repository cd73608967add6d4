"""Following the advice in a refusal."""

import re

import pytest

from bayes_tm import InputError

NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)"


def refused(call, pattern):
    """Return the groups of ``pattern`` in the refusal that ``call`` meets. ``#`` is a number."""
    with pytest.raises(InputError) as refusal:
        call()
    found = re.search(pattern.replace("#", NUMBER), str(refusal.value))
    assert found, str(refusal.value)
    return found.groups()


def choices(call, pattern):
    """Return the words that a refusal lists in the one group of ``pattern``."""
    (listed,) = refused(call, pattern)
    words = [word for word in re.findall(r"[\w-]+", listed) if word != "or"]
    assert len(words) > 1
    return words
