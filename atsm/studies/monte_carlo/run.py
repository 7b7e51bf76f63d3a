"""Monte Carlo studies: simulate many panels from a known model, and estimate each."""

from __future__ import annotations

from contextlib import closing
from functools import partial
from typing import Unpack

import numpy as np

from atsm.estimators.brevity import estimates_only
from atsm.exceptions import InputError
from atsm.fitting.estimation import fit
from atsm.fitting.result import Fit
from atsm.inference.lm import lm_test
from atsm.inference.uncertainty import default_errors
from atsm.measurement.errors import ErrorModel, get_errors
from atsm.models.base import Params
from atsm.models.registry import ModelLike
from atsm.numerics.arrays import Indices
from atsm.simulation.paths import PanelLaw
from atsm.studies.monte_carlo._journal import journal
from atsm.studies.monte_carlo.design import Design, DesignKeywords, Method, settle
from atsm.studies.monte_carlo.study import LEVELS, Study
from atsm.support.files import PathLike, Record, plain
from atsm.support.parallel import Progress, completed, worker_count
from atsm.support.progress import working


def monte_carlo(
    model: ModelLike,
    params: Params | None = None,
    *,
    folder: PathLike | None = None,
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
    **design: Unpack[DesignKeywords],
) -> Study:
    """Estimate many simulated panels, to measure estimators' bias, spread and coverage.

    Args:
        model, params: The true model and its parameters, as for `simulate_panel`.
        dates, step, dt, maturities, state: Of each panel, as for `simulate_panel`.
        replications: How many panels; 500 by default. All estimators see the same ones.
        seed: A replication's panel depends on this and on its number alone.
        estimators: Names, "kalman" by default; or mappings of `estimator`, `label`, `model`, `errors`,
            `fixed`, `starts` and `options`.
        errors: The error model to fit; by default the true one.
        starts: As for `atsm.fit`. 0 is one start taken from the data, and several times faster.
        start_at_truth: Start at the true values, and only there unless `starts` is given.
        inference: False skips the standard errors and the LM test.
        folder: Keep each fit here as it ends, so that a later call does only those missing.
        workers: Local processes; by default one a core. The results do not depend on them.
        address: Of a Dask scheduler to use instead.
        progress: Is called with the number of fits done, and of all.

    Returns:
        The `Study`, to print or save.

    Example:
        >>> study = atsm.monte_carlo(fit.model, fit.params, replications=5, starts=0, workers=1)
        >>> print(study)
    """
    return run(settle({"model": model, "params": params, **design}), folder, workers, address, progress)


def run(
    design: Design,
    folder: PathLike | None,
    workers: int | None,
    address: str | None,
    progress: Progress | None,
) -> Study:
    workers, methods = worker_count(workers), {method.name: method for method in design.estimators}
    wanted = [(replication, name) for replication in range(design.replications) for name in methods]
    with journal(folder, design) as (done, keep):
        jobs = [job for job in wanted if job not in done]
        outcomes = completed(partial(_replicate, design, design.law(), methods), jobs, workers, address)
        shown = working("Monte Carlo", len(wanted), "fits", done=len(wanted) - len(jobs))
        with closing(outcomes), shown as work:
            for position, value, error in outcomes:
                replication, name = job = jobs[position]
                done[job] = {"replication": replication, "estimator": name, **(value or _failure(error))}
                # A crash or a lost worker may not happen again, so the next run repeats that job.
                if error is None:
                    keep(done[job])
                work.done += 1
                if progress:
                    progress(work.done, len(wanted))
        study = Study(design, [done[job] for job in wanted])
        if folder is not None:
            study.save(folder)
    return study


def _failure(error: Exception | None) -> Record:
    return {"error": f"{type(error).__name__}: {error}"}


def _replicate(design: Design, law: PanelLaw, methods: dict[str, Method], job: tuple[int, str]) -> Record:
    """One fit. Its random numbers depend on the seed and the replication alone."""
    data, search = np.random.SeedSequence(design.seed, spawn_key=job[:1]).spawn(2)
    method = methods[job[1]]
    arguments = design.arguments(method, law)
    starts = design.starts if method.starts is None else method.starts
    if design.start_at_truth:
        errors = get_errors(arguments["errors"])(law.blank.maturities)
        arguments["start"], starts = _true_model(law) | _nearest(law, errors, slice(None)), starts or 0
    try:
        with estimates_only():
            seed = int(search.generate_state(1)[0])
            result = fit(law.draw(data)[0], fixed=method.fixed, starts=starts, seed=seed, **arguments)
            return plain(_record(result, _truth(law, result), design.inference))
    except InputError as error:
        return _failure(error)


def _true_model(law: PanelLaw) -> dict[str, float]:
    """The true values as a fit reports them: factors in its order, and only what is identified."""
    return law.model.normalise({p.name: law.params[p.name] for p in law.model.parameters})


def _nearest(law: PanelLaw, errors: ErrorModel, columns: Indices | slice) -> dict[str, float]:
    if errors.name == law.errors.name and errors.labels == law.errors.labels:
        return {p.name: law.params[p.name] for p in errors.parameters}
    return errors.matching(np.maximum(np.sqrt(np.diag(law.errors.covariance(law.params)))[columns], 1e-8))


def _truth(law: PanelLaw, result: Fit) -> dict[str, float]:
    """A parameter has a true value only if its part of the fitted model can be right."""
    truth = _true_model(law) if result.model.spec() == law.model.spec() else {}
    errors, columns = result.likelihood.errors, result.likelihood.noisy_columns()
    nearest, actual = (
        _nearest(law, errors, columns),
        law.errors.covariance(law.params)[np.ix_(columns, columns)],
    )
    return truth | (nearest if np.allclose(errors.covariance(nearest), actual, 1e-8, 1e-15) else {})


def _record(result: Fit, truth: dict[str, float], inference: bool) -> Record:
    errors = result.std_errors if inference else {}
    return {
        "loglik": result.loglik,
        "converged": result.converged,
        "on_boundary": bool(result.on_boundary),
        "respects_domain": result.respects_domain,
        "lm_test": lm_test(result) if inference else None,
        "parameters": [
            [name, truth.get(name), value, errors.get(name)]
            for name, value in result.estimates
            if name not in result.fixed
        ],
        "covers": _ratio_covers(result, truth) if inference else {},
    }


def _ratio_covers(result: Fit, truth: dict[str, float]) -> dict[str, list[bool]]:
    """For each parameter whose interval is not symmetric: whether it holds the truth, by level."""
    covers: dict[str, list[bool]] = {}
    for level in LEVELS:
        for name, (lower, upper) in default_errors(result).ratio_intervals(level / 100).items():
            if name in truth:
                covers.setdefault(name, []).append(lower <= truth[name] <= upper)
    return covers
