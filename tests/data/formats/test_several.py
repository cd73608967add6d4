"""Files and data in memory, given together."""

import numpy as np
import pytest

from bayes_tm import InputError, Recording
from bayes_tm.data.formats.several import Reading
from bayes_tm.data.write import write_csv


@pytest.mark.parametrize("name", ["data2.csv", "data2"])
def test_a_file_named_like_the_key_of_data_in_memory_is_not_lost(name, tmp_path):
    write_csv(tmp_path / name, Recording({"x": np.sin(np.arange(30))}, 1))
    items = [tmp_path / name, Recording({"s": np.cos(np.arange(30))}, 1)]
    assert [each.names for each in Reading().load(items)] == [["x"], ["s"]]
    assert [each.names for each in Reading(join=True).load(items)] == [["x", "s"]]


def test_a_name_that_no_file_can_have_is_refused():
    with pytest.raises(InputError, match="cannot be the name of a file"):
        Reading().load(["a\0b"])
