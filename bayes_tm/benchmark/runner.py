"""What a study of one's own imports. The code is in `bayes_tm.running`."""

from bayes_tm.running.runner import Outcome, StudyOptions, run_study

__all__ = ["Outcome", "StudyOptions", "run_study"]
