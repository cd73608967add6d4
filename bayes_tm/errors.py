"""What the package tells a user: an error that stops a fit, or a warning that goes with one."""

from dataclasses import dataclass, field
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the value, the cause and the remedy."""


class MendableError(InputError):
    """Data that another model can take. ``code`` and ``details`` are those of a warning on that."""

    def __init__(
        self, message: str, code: str = "data-dropped", details: dict[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.code, self.details = code, {"robust": True} if details is None else details


class NotConvergedWarning(UserWarning):
    """What `sample` issues, through `warnings`, when it gives up. The result says so too."""


class OutOfReachWarning(NotConvergedWarning):
    """What `sample` issues at the start, if ``max_evaluations`` cannot give ``ess``."""


class SlowRunWarning(UserWarning):
    """What `sample` issues early in a long run, if the model plainly does not fit."""


@dataclass(frozen=True)
class _Notice:
    code: str
    message: str
    signal: str | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


@dataclass(frozen=True)
class FitWarning(_Notice):
    """A reason to doubt a result.

    ``code`` is stable and meant for programs. ``message`` says what was seen and what to do
    next. ``signal`` names the signal concerned, if there is one, and ``details`` repeats the
    message's figures as JSON values.
    """


@dataclass(frozen=True)
class Remedy(_Notice):
    """A change that ``auto`` made to the model. ``code`` is that of the warning that it answers.

    ``details`` has the new ``settings``, the ``reason``, the ``noise_ratio`` of the ASD after to
    that before, and the ``held_out_gain`` in log-likelihood if the two models competed.
    """


@dataclass(frozen=True)
class Trial:
    """A ``model`` that ``auto`` judged, in words, and whether it is the one that was ``kept``.

    Its ``score`` is its log-likelihood over that of no subtraction, less a price for its freedom.
    """

    model: str
    score: float
    kept: bool
