"""Sampling several targets: together where their models allow it, and else each on its own."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.engine.joint.model import SINGULAR, JointModel, refuse_singular
from bayes_tm.engine.model import Model
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.files import PathLike
from bayes_tm.inference.checks.targets import joint_misfits, matrix_mismatch, mended_apart
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.sample import drawn, result_of
from bayes_tm.inference.sampling.checkpoint import Checkpoint
from bayes_tm.inference.sampling.run import Run, Settings
from bayes_tm.likelihoods import NEED_PSD, STATISTICS, Likelihood, statistic
from bayes_tm.noise.matrix import noise_matrices
from bayes_tm.significance import CLEAR, FILLED

_SAVED_EVERY = 10.0

_FAIR = 0.5
"""The joint fit has one centre for each delay, which may mark a rival peak down by this much."""

_TOLD_APART = 3
"""Signals that look alike in one target are told apart if the others narrow them by this factor."""

_FORMS = "a function of frequency, one matrix for all frequencies, or an earlier noise_matrix()"


class JointFit:
    """The ``results`` of some ``models``, and the ``model`` of those that were fitted together.

    ``channels`` is as in `Results`. ``psd`` is the noise matrix, for L and F.
    """

    def __init__(
        self,
        models: Sequence[Model],
        channels: dict[str, dict[str, str]],
        kind: str,
        psd: Any,
        settings: Settings,
        seeded: bool,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> None:
        self._models, self._kind, self._psd = list(models), kind, psd
        self._shared = [name for name, own in channels.items() if len(own) > 1]
        _refuse_copies(models)
        chosen = [k for k, model in enumerate(models) if self._joins(model)]
        chosen, self.model = chosen if len(chosen) > 1 else [], None
        results, points, evidence = {}, [model.settled.point for model in models], None
        if chosen:
            known = partial(self._given, chosen) if kind in NEED_PSD else None
            self.model = joint = JointModel([models[k] for k in chosen], self._shared, known)
            saved = Checkpoint(checkpoint, _SAVED_EVERY)
            run, settings = drawn(joint_statistic(kind, joint), settings, seeded, saved, progress)
            evidence = run.log_evidence if len(chosen) == len(models) else None
            for index, places in zip(chosen, joint.places, strict=True):
                points[index] = joint.settled.point[places]
                priors = [str(joint.parameters.priors[k]) for k in places]
                own = replace(run, draws=run.draws[..., places], log_evidence=None)
                results[index] = self._result(index, own, settings, points[index], priors)
            _warn(results.values(), _joint_warnings(joint, results.values()))
        for index in (k for k in range(len(models)) if k not in results):
            # The targets' draws are independent, so they must not share their random numbers.
            apart = replace(settings, seed=settings.seed + index + bool(chosen))
            like = self._statistic(index)
            run = drawn(like, apart, True, Checkpoint(), progress)[0]
            results[index] = result_of(like, run, apart)
        self.seed, names = settings.seed, [model.target for model in models]
        whole = self.model if len(chosen) == len(models) and kind not in NEED_PSD else None
        matrices = partial(noise_matrices, self._models, points, whole.bins if whole else None)
        by_name = {name: results[index] for index, name in enumerate(names)}
        self.results = Results(by_name, matrices, [names[k] for k in chosen], channels, evidence)
        if any(model.robust for model in models):
            each = [self.results.noise_matrix(k) for k in range(len(models[0].experiments))]
            _warn(results.values(), mended_apart(models, each))

    def _joins(self, model: Model) -> bool:
        """Say whether a model's likelihood is all in its amplitudes, delays and shapes.

        A block takes noise along. Held fixed, it would pass that off as the others' too.
        """
        reasons = {
            "a smooth coupling, a drift or another free filter": any(
                term.blocks for term in model.settled.terms
            ),
            "references": bool(model.references),
            "a glitch, tone, step or ring-down that resembles one of its signals": bool(
                model.residual_power.settled.parameters.hidden.size
            ),
            "a delay with rival peaks far apart": model.settled.modes.ramp_loss > _FAIR,
        }
        shared = [signal.name for signal in model.signals if signal.name in self._shared]
        for reason in (reason for reason, holds in reasons.items() if holds and shared):
            raise InputError(
                f"{model.target!r} has {reason}, so it must be fitted on its own, and cannot share "
                f"{shared[0]!r} with the other targets. Leave that out, or give {model.target!r} a "
                "signal of its own for that channel."
            )
        return not any(reasons.values())

    def _given(self, chosen: Sequence[int], frequencies: Floats, recording: int) -> Complexes:
        names = [model.target for model in self._models]
        psd = self._psd.noise_matrix(recording) if isinstance(self._psd, Results) else self._psd
        return _matrix_at(psd, frequencies, names)[np.ix_(chosen, chosen)]

    def _statistic(self, index: int) -> Likelihood:
        model = self._models[index]
        own = [
            lambda f, k=k: self._given([index], np.asarray(f), k)[0, 0].real
            for k in range(len(model.experiments))
        ]
        return statistic(self._kind, model, own)

    def _result(
        self, index: int, run: Run, settings: Settings, best: Floats, priors: list[str]
    ) -> Result:
        like = self._statistic(index)
        result = result_of(like, run, settings, best=best.tolist(), priors=priors)
        alone = np.sqrt(np.diag(like.power.covariance))[: like.parameters.amplitude_count]
        narrowed = run.draws[..., : len(alone)].std(axis=(0, 1)) * _TOLD_APART < alone
        told = {like.parameters.signals[k] for k in like.parameters.owners[: len(alone)][narrowed]}
        timed = _timed(like, run)
        result.warnings[:] = [
            warning
            for warning in result.warnings
            if not _only_alike(warning, told)
            and not (warning.code == "delay-unconstrained" and warning.signal in timed)
        ]
        return result


def _joint_warnings(joint: JointModel, results: Iterable[Result]) -> list[FitWarning]:
    """Return what the targets' own checks have not said already."""
    own = [warning for result in results for warning in result.warnings]
    found = [] if any(w.code == "psd-mismatch" for w in own) else matrix_mismatch(joint)
    named = {w.signal for w in own if w.code in ("residual-coherent", "delay-at-bound")}
    return found + joint_misfits(joint, named)


def _warn(results: Iterable[Result], found: Sequence[FitWarning]) -> None:
    for result in results:
        result.warnings.extend(found)


def _timed(like: Likelihood, run: Run) -> set[str]:
    """Return the signals that the joint draws both detect and time."""
    parameters, draws = like.parameters, np.concatenate(run.draws)
    amplitudes, ends = parameters.expand(draws)[0], np.array([0.05, 0.95])
    seen = np.abs(amplitudes.mean(axis=0)) > CLEAR * amplitudes.std(axis=0)
    return {
        parameters.signals[parameters.owners[k]]
        for k in range(len(parameters))[parameters.delays]
        if seen[parameters.owners[k]]
        and np.ptp(np.quantile(draws[:, k], ends))
        < FILLED * np.ptp(parameters.priors[k].quantile(ends))
    }


def _only_alike(warning: FitWarning, told_apart: Collection[str]) -> bool:
    names = warning.details.get("signals") if warning.code == "degenerate-signals" else None
    return bool(names and "factor" not in warning.details and set(names) <= set(told_apart))


def joint_statistic(name: str, model: JointModel) -> Likelihood:
    """Return one of the four. The model already has any given matrix, and its levels."""
    like: Likelihood = object.__new__(STATISTICS[name])
    Likelihood.__init__(like, model)
    return like


def _refuse_copies(models: Sequence[Model]) -> None:
    """Each target has its own filter, which would hide that one is a sum of the others."""
    changes = np.diff([model.experiments[0].series[0] for model in models])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    if changes.shape[1] <= len(models):
        return
    # A strong signal makes the targets alike too. Only a mix far under their noise is a copy.
    unit = changes / (np.linalg.norm(changes, axis=1, keepdims=True) + TINY)
    if np.linalg.svd(unit, compute_uv=False)[-1] ** 2 < SINGULAR * min(map(_share_left, models)):
        refuse_singular((changes @ changes.T)[..., None], [model.target for model in models])


def _share_left(model: Model) -> float:
    """Return the share of the target's whitened power that is noise."""
    power, spectra = model.residual_power, model.spectra
    left = power(*power.settled.parameters.expand(power.peak[None])).sum()
    return float(left / (spectra.power(spectra.values[0]).sum() + left + TINY))


def _matrix_at(psd: Any, frequencies: Floats, names: Sequence[str]) -> Complexes:
    """Return a given matrix, with the shape (targets, targets, frequencies)."""
    size, order = len(names), list(range(len(names)))
    if known := getattr(psd, "names", None):
        if missing := [name for name in names if name not in known]:
            raise InputError(
                f"the given noise matrix is that of {known}, and lacks {missing[0]!r}."
            )
        size, order = len(known), [known.index(name) for name in names]
    try:
        values = np.asarray(psd(frequencies) if callable(psd) else psd, complex)
        if values.shape[-2:] != (size, size) or isinstance(psd, Mapping):
            raise ValueError(f"it has the shape {values.shape}")
        values = np.broadcast_to(values, (len(frequencies), size, size))[:, order][:, :, order]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"with {size} targets the psd is their {size} by {size} matrix of cross-spectra, but "
            f"{error}. Give {_FORMS}; its last two axes are the targets'."
        ) from None
    if (unknown := np.isnan(values).any(axis=(1, 2))).any():
        raise InputError(
            f"the given noise matrix is nan at {frequencies[unknown][0]:.4g} Hz. That of an "
            "earlier fit is known only near that fit's band: narrow the band, or give a matrix "
            "that covers it."
        )
    sizes = np.sqrt(np.abs(np.einsum("bmm->bm", values)))
    with np.errstate(all="ignore"):
        unit = np.nan_to_num(values / sizes[:, None] / sizes[..., None], nan=-1, posinf=-1)
    bad = np.abs(unit - unit.conj().swapaxes(1, 2)).max(axis=(1, 2)) > 1e-6
    if (bad := bad | (np.linalg.eigvalsh(unit)[:, 0] < -1e-9)).any():
        raise InputError(
            f"the given noise matrix is not Hermitian and positive at {frequencies[bad][0]:.4g} "
            "Hz. Mend it, or narrow the band."
        )
    return values.transpose(1, 2, 0)
