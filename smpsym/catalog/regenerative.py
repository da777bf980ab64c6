"""Models in which a repair carries on through other failures."""

from smpsym.catalog.entry import Entry, parameters
from smpsym.kernels.transitions import Clock
from smpsym.laws.families import Exponential, Fixed
from smpsym.laws.general import General
from smpsym.model.model import Model

_CITATION = "the standard example of the regenerative point technique, with illustrative numbers"


def two_unit_standby() -> Entry:
    """Two units and one repairer, whose work carries on when the second unit fails.

    The state is the number of failed units, and 2 is down. The working unit fails at the rate lam, and the
    waiting one at the rate nu (0 for a cold standby, lam for a hot one). A repair has the law B. The plant
    earns 100 per unit time while it is up. The repairer costs 30 per unit time while busy, in states 1 and 2,
    and 200 for each visit, which is a jump from 0 to 1.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.two_unit_standby()
    >>> profit = sm.Reward(entry.model, rates=entry.rates, impulses=entry.impulses)
    >>> profit.subs(entry.values).rate().round(4)
    94.6332
    """
    values = parameters(lam=0.01, nu=0.002)
    lam, nu = values
    law = General("B")
    repair = Clock("repair", law)
    clocks = {0: {1: Exponential(lam + nu)}, 1: {0: repair, 2: Exponential(lam)}, 2: {1: repair}}
    model = Model.from_clocks(clocks, down=[2])
    return Entry(model, {**values, law: Fixed(8)}, _CITATION, rates={0: 100, 1: 70, 2: -30}, impulses={(0, 1): -200})
