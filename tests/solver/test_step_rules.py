"""Step rules that are written outside the package, with public names only."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pqnm
from pqnm.methods import Armijo, StepRule, UnitStep

BOWL = pqnm.Problem([pqnm.Quadratic([[1]])])  # with "pgm" and ω = 2, d = −x/2


class Remembering(StepRule):
    """Step k is 1 / (1 + k / F(x⁰)), so each run needs its own count and its own first value."""

    def __init__(self):
        self.values = []

    def length(self, line):
        self.values.append(line.fun[0])
        return 1 / (1 + (len(self.values) - 1) / self.values[0])


class Returning(StepRule):
    def __init__(self, found):
        self.found = found

    def length(self, line):
        return self.found


def test_each_run_keeps_its_own_state():
    starts, options = [9.0, 4.0, 30.0, -6.0], {"omega": 2, "tol": 1e-2, "history": True}
    runs = pqnm.multistart(
        BOWL, np.c_[starts], method="pgm", line_search=Remembering(), **options
    ).results
    assert len({run.nit for run in runs}) > 2
    for x0, run in zip(starts, runs, strict=True):
        path = [x0]
        while abs(path[-1] / 2) >= 1e-2:
            path.append(path[-1] - path[-1] / 2 / (1 + (len(path) - 1) / (x0**2 / 2)))
        assert run.success
        assert_allclose(run.history.x.ravel(), path, rtol=1e-10)


def test_a_rule_can_write_armijos_from_the_lines_values():
    class ByHand(StepRule):
        def length(self, line):
            step = 1.0
            while np.any(line(step) > line.fun + line.tau * step * line.theta):
                step *= line.zeta
            return step

    problem, x0 = pqnm.paper.instance(0.1), pqnm.paper.starts(1)[0]
    options = {"omega": 0.5, "tau": 0.3, "zeta": 0.7, "max_iter": 6, "history": True}
    own, built_in = (
        pqnm.minimize(problem, x0, "pgm", line_search=rule, **options).history
        for rule in (ByHand(), True)
    )
    assert built_in.step.min() < 1
    assert_allclose(own.step, built_in.step)
    assert_allclose(own.x, built_in.x)


@pytest.mark.parametrize(("rule", "x"), [(Armijo(), 0), (UnitStep(), -8)])
def test_the_built_in_rules_are_the_papers(rule, x):
    run = pqnm.minimize(BOWL, [8], "pgm", omega=0.5, tau=0.25, max_iter=1, line_search=rule)
    assert_allclose(run.x, [x], atol=1e-12)


def test_a_rule_that_never_steps_is_no_success():
    run = pqnm.minimize(BOWL, [8], line_search=Returning(0))
    assert run.status == "stalled"
    assert_array_equal(run.x, [8])


@pytest.mark.parametrize(
    ("found", "kind"),
    [
        (None, TypeError),
        ("half", TypeError),
        ((1, None), TypeError),
        (2, ValueError),
        (-0.1, ValueError),
        (np.nan, ValueError),
    ],
)
def test_nonsense_from_a_rule_is_an_error_that_names_it(found, kind):
    with pytest.raises(kind, match=r"Returning\.length must return a step in \[0, 1\], not"):
        pqnm.multistart(BOWL, [[8], [4]], line_search=Returning(found))


class Forgetful(pqnm.methods.QuasiNewton):
    def update(self, B, secant):
        B += 0


class ForBatches(pqnm.methods.QuasiNewton):
    def formula(self, B, secant):
        return B


class WithAState(Armijo):
    def step(self, line, state):
        return line.backtrack(), state


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"line_search": Remembering}, r"line_search must be an instance.*Remembering\(\)"),
        ({"method": Forgetful()}, r"Forgetful\.update must return .* not None"),
        ({"method": ForBatches()}, r"ForBatches must define update.*CHANGELOG"),
        ({"line_search": WithAState()}, r"WithAState must define length.*CHANGELOG"),
    ],
)
def test_a_mistake_in_a_part_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pqnm.minimize(BOWL, [8], **options)


def test_apg_refuses_a_rule_that_it_would_ignore():
    with pytest.raises(ValueError, match='"apg", which has its own rule'):
        pqnm.minimize(BOWL, [8], "apg", line_search=Remembering())
