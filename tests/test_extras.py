"""What the optional packages must be held to."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))


def required(extra):
    listed = map(Requirement, PROJECT["project"]["optional-dependencies"][extra])
    return {requirement.name: requirement for requirement in listed}


def test_no_mat_io_that_cuts_start_times_is_allowed():
    assert list(required("formats")["mat-io"].specifier.filter(["1.0.1", "1.0.2"])) == ["1.0.2"]


def test_the_lisa_extra_moves_distributed_with_the_dask_that_it_pins():
    assert required("lisa")["bayes-tm"].extras == {"dask"}
    assert required("dask")["dask"].extras == {"distributed"}
