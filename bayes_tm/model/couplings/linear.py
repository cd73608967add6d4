"""A sum of known filters with unknown gains: the base of a user's own kind."""

from abc import abstractmethod
from functools import partial

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.filtering import filtered
from bayes_tm.errors import InputError
from bayes_tm.model.blocks import Columns, Survey
from bayes_tm.model.coupling import Coupling, Term, Values


class Linear(Coupling):
    """``H(f) = sum_j c_j h_j(f)``, with real ``c_j`` that each have an amplitude's default prior.

    This is the base of a coupling of your own. A subclass is a frozen dataclass of JSON values. It
    gives a `basis`, and a `memory` if its filters have one. After a fit, the ``c_j`` are in
    ``result.couplings[name].draws["coefficients"]``, of shape (draws, filters). A stored result
    does not hold the class, so import it before `load`.

    Attributes
    ----------
    kind : str
        A class attribute that the subclass sets: its name in summaries and stored results.
    """

    scaled = False

    @abstractmethod
    def basis(self, frequencies: Floats) -> Complexes:
        """Return the filters ``h_j(f)``. A delay ``tau`` is ``exp(-2 pi i f tau)``.

        Parameters
        ----------
        frequencies : ndarray, shape (n,)
            In Hz.

        Returns
        -------
        complex ndarray, shape (filters, n)
        """

    @classmethod
    def names(cls) -> list[str]:
        """Return no names: such a coupling is given as an object."""
        return []

    @property
    def memory(self) -> float:
        """The seconds before a sample that the filters draw on; 0 by default.

        So much is lost at the start of each unbroken stretch of data.
        """
        return 0.0

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return values["coefficients"] @ np.asarray(self.basis(frequencies), complex)

    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        margins = (int(np.ceil(self.memory * fs)), 0)
        return filtered(series, partial(self.response, values), fs, passband, margins)

    def start(self, survey: Survey) -> Term:
        if survey.stated:
            raise InputError(
                f"{survey.name!r} has a {self.name} coupling, whose filters hold its delay. Give "
                "it no other."
            )
        units = np.eye(len(self.basis(np.ones(1))))
        terms = ([self.term({"coefficients": u}, *own) for u in units] for own in survey.samples)
        series = dict(enumerate(map(np.array, terms)))
        return self.solved({}, [Columns("coefficients", series, np.zeros(len(units)))])
