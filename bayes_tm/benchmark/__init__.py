"""Studies of many fits: estimators side by side, calibration, efficiency against dimension."""

from bayes_tm.benchmark.calibration import calibrate
from bayes_tm.benchmark.comparison import compare
from bayes_tm.benchmark.dimension import Design, dimension_study
from bayes_tm.running.runner import Outcome, StudyOptions, run_study

__all__ = [
    "Design",
    "Outcome",
    "StudyOptions",
    "calibrate",
    "compare",
    "dimension_study",
    "run_study",
]
