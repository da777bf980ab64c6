"""Rykov's degradation models."""

from smpsym.algebra.expressions.variables import t
from smpsym.catalog.entry import OUR_NUMBERS, Entry, parameters
from smpsym.laws.families import Erlang, Exponential
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.model.model import Model

_PAPER = "V. Rykov, Generalized birth and death processes as degradation models"


def three_state_degradation() -> Entry:
    """A unit that degrades, is repaired under any law, and may fail at any time.

    The normal state "N" degrades to "D" at the rate lam and fails ("F") at the rate gam. In "D" a
    repair of the law `General("B")` races failure at the rate nu.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.three_state_degradation()
    >>> entry.model.subs(entry.values).mttf()
    48.3870967741936
    """
    lam, gam, nu = rates = parameters(lam=0.2, gam=0.01, nu=0.05)
    repair = General("B")
    clocks = {"N": {"D": Exponential(lam), "F": Exponential(gam)}, "D": {"N": repair, "F": Exponential(nu)}}
    model = Model.from_clocks(clocks, down=["F"])
    return Entry(model, rates | {repair: Exponential(0.5)}, f"{_PAPER}, section 4{OUR_NUMBERS}")


def birth_death_degradation() -> Entry:
    """A generalised birth-and-death process on five levels of wear.

    With x the time since the last jump, the hazards of a step up from 1 to 4 are a1*x, a2*(1 + x),
    that of Erlang(2, a3), and a4. Those of a step down from 2 to 5 are that of Erlang(2, b2),
    b3*x, b4 + c4*x, and that of Erlang(2, b5). Level 5 is down.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.birth_death_degradation()
    >>> entry.model.subs(entry.values).mttf()
    107.732937366881
    """
    values = parameters(a1=0.5, a2=0.1, a3=1, a4=0.3, b2=2, b3=0.8, b4=0.2, c4=0.5, b5=1.5)
    a1, a2, a3, a4, b2, b3, b4, c4, b5 = values
    clocks = {
        1: {2: Law.from_hazard(a1 * t)},
        2: {3: Law.from_hazard(a2 * (1 + t)), 1: Erlang(2, rate=b2)},
        3: {4: Erlang(2, rate=a3), 2: Law.from_hazard(b3 * t)},
        4: {5: Exponential(a4), 3: Law.from_hazard(b4 + c4 * t)},
        5: {4: Erlang(2, rate=b5)},
    }
    return Entry(Model.from_clocks(clocks, down=[5]), values, f"{_PAPER}, section 3{OUR_NUMBERS}")
