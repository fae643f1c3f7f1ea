"""Newton's model at a run's point, for the judge: fresh units, and the true curvature."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pqnm._base.arrays import Array, dots, generic_direction, norms, put
from pqnm._base.noise import RIPPLE_LENGTH
from pqnm._base.quality import EXACT
from pqnm._descent.curvature import Newton, Spectral
from pqnm._descent.omega import SMALL_OMEGA, Damping, Regularising, is_damped
from pqnm._descent.oracle import PROBE, Oracle, Points
from pqnm._descent.state import CRAWL, Runs, Sizes
from pqnm._descent.units import ScaleHints, measure
from pqnm._direction.model import Steps

HESSIANS_UP_TO = 400  # variables; past this, Hessians are formed only if known and affordable
# ω: the least curvature, relative to the largest, that a Hessian in floats can show.
VALLEY_OMEGA = 1e-14
CG_STEPS, CG_RESIDUAL = 50, 1e-4  # with no Hessians: how hard to look for a flat valley
UNIT_MISFIT = 30  # units that are off by less than this factor give the same step


class Model(NamedTuple):
    runs: Runs  # a copy, with the Hessians for B
    sizes: Sizes
    steps: Steps
    hints: ScaleHints


def newtons_model(damping: Damping, runs: Runs, sizes: Sizes, steps: Steps) -> Model:
    oracle, problem, goal = damping.oracle, damping.problem, runs.scalarization
    at, w = _with_fresh_errors(oracle, runs), sizes.weights(steps.lam)
    floor = 0 * at.g if goal is None else goal.least_scale
    hints = ScaleHints(runs.extent, floor, w, runs.first_scale)
    # A step shows which bounds hold their variables, unless there was none at all.
    held = problem.on_a_bound(at.x) & (steps.d == 0) & steps.d.any(axis=1, keepdims=True)
    dense = problem.n <= HESSIANS_UP_TO or (problem.has_hessians and damping.curvature.dense)
    units, H = measure(oracle, at, hints, runs.units.unit, start=False, dense=dense, held=held)
    omega = np.minimum(runs.omega, SMALL_OMEGA)
    copy = replace(runs, at=at, units=units, lam=steps.lam, omega=omega, B=H)
    if H is None:
        copy.B = _along_the_valley(oracle, copy, _residual(damping, runs, sizes, steps), w)
    own, rows = Model(runs, sizes, steps, hints), np.arange(len(runs))
    if damping.curvature.exact and problem.quadratic:  # the run's own step may be the one wanted
        unfit = np.abs(np.log(units.unit / runs.units.unit)).max(axis=1) > np.log(UNIT_MISFIT)
        unfit |= (runs.omega > SMALL_OMEGA) | is_damped(runs.omega, runs, sizes, steps)
        if not len(rows := np.flatnonzero(unfit)):
            return own
        copy = copy[rows]
    newtonian = Regularising(oracle, damping.route, Spectral() if H is None else Newton())
    sizes = newtonian.sizes(copy)
    newton, copy.omega = _least_damped(newtonian, copy, sizes)
    # Put these rows into each field of `own`. The other runs keep their own model.
    return Model(*map(put, own, [rows] * 4, (copy, sizes, newton, hints[rows])))


def _with_fresh_errors(oracle: Oracle, runs: Runs) -> Points:
    """The noise of a user's function, and the steps of its differences, change on the way."""
    at = runs.at
    if at.noise is not None:
        suspect = (at.noise > 0) | (runs.step < CRAWL)[:, None]
        if at.stencil is not None:  # differences shrink their steps to follow ripples
            tiny = at.stencil.spacing < RIPPLE_LENGTH * np.abs(at.x)[:, None]
            suspect |= (tiny & (at.stencil.spacing > 0)).any(axis=2)
        at = oracle.with_noise(at, suspect)
    if at.stencil is None:
        return at
    # The judge takes four samples for each slope. In a narrow valley, two may be too few for the
    # run as well. If they gave another slope, one that is not getting on goes on with four.
    stencil = replace(at.stencil, two_point=np.zeros_like(at.stencil.two_point))
    fresh = oracle.differentiate(replace(at, stencil=stencil))
    assert fresh.stencil is not None
    differ = (np.abs(fresh.G - at.G) > fresh.stencil.error).any(axis=2)
    fresh.stencil.four_point |= (differ & runs.stagnating[:, None])[:, :, None]
    return fresh


def _least_damped(newtonian: Regularising, runs: Runs, sizes: Sizes) -> tuple[Steps, Array]:
    """Newton's direction and its ω. If ω shapes it, the floor of a valley may lie further on."""
    steps, omega = newtonian.direction(runs, sizes)
    if len(rows := np.flatnonzero(is_damped(omega, runs, sizes, steps) & (omega > VALLEY_OMEGA))):
        some = replace(runs[rows], omega=np.full(len(rows), VALLEY_OMEGA))
        freer, less = newtonian.direction(some, sizes[rows])
        ends = ~is_damped(less, some, sizes[rows], freer) & (freer.quality == EXACT)
        if len(found := np.flatnonzero(ends & (freer.theta < steps.theta[rows]))):
            steps = steps.put(rows[found], freer[found])
            omega = put(omega, rows[found], less[found])
    return steps, omega


def _residual(damping: Damping, runs: Runs, sizes: Sizes, steps: Steps) -> Array:
    """(B + ω)d in the variables that move: by (8), minus the Lagrangian's gradient."""
    d, unit, omega = steps.d, runs.units.unit, runs.omega * sizes.omega_unit
    Bd = np.einsum("ki,kij->kj", sizes.weights(steps.lam), damping.curvature.times(runs.B, d, unit))
    return np.where(d != 0, Bd + omega[:, None] * (d / unit**2), 0)


def _along_the_valley(oracle: Oracle, runs: Runs, residual: Array, w: Array) -> Array:
    """Each g_i's curvature along Newton's direction, which conjugate gradients find."""
    problem, found = oracle.problem, np.zeros_like(w)
    for k, unit in enumerate(runs.units.unit):
        at, r = runs.at[np.array([k])], residual[k] * unit
        r = r / norms(r) if r.any() else generic_direction(problem.n)
        step = norms(oracle.probe_steps(at, unit) / unit)[0] / (PROBE if problem.quadratic else 1)
        moving, v, p, Hp = r != 0, r, np.zeros_like(r), np.zeros_like(at.G[0])
        for _ in range(CG_STEPS):
            size = step / norms(v)
            s = problem.region.clip(at.x + size * v * unit) - at.x
            Hv = np.nan_to_num(oracle.change(at, s)[0] * unit / size, posinf=0, neginf=0)
            product, before = (w[k] @ Hv) * moving, dots(r, r)
            if not (curvature := dots(v, product)) > 0:
                p, Hp = (p, Hp) if p.any() else (v, Hv)
                break
            alpha = before / curvature
            p, Hp, r = p + alpha * v, Hp + alpha * Hv, r - alpha * product
            if norms(r) < CG_RESIDUAL:
                break
            v = r + dots(r, r) / before * v
        found[k] = np.abs(Hp @ p) / dots(p, p)
    return found
