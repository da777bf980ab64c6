"""The example of Cocozza-Thivent and Roussignol."""

from smpsym.catalog.entry import Entry, parameters
from smpsym.laws.families import Exponential, Fixed, Gamma
from smpsym.model.model import Model

_CITATION = (
    "C. Cocozza-Thivent and M. Roussignol, Semi-Markov processes for reliability studies, "
    "ESAIM: Probability and Statistics, 1997, section 7"
)


def sequential_maintenance() -> Entry:
    """Two units in parallel that are serviced in turn: nine states.

    In states 1 and 3 both work, and after the time c, A (state 2) or B (state 4) gets a service of
    length Gamma(shape, rate). A unit that fails, at the rate lamA or lamB, is repaired (state 5 or
    6) at the rate muA or muB. States 7, 8 and 9 are down: one unit has failed during the other's
    service or repair. The source has no kernel for those; here an interrupted service starts afresh.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.sequential_maintenance()
    >>> entry.model.subs(entry.values).mttf()
    309.393141162367
    """
    values = parameters(lamA=0.01, lamB=0.01, muA=0.1, muB=0.1, c=40, shape=400, rate=20)
    *rates, c, shape, rate = values
    a_fails, b_fails, a_repaired, b_repaired = map(Exponential, rates)
    service = Gamma(shape, rate=rate)
    clocks = {
        1: {2: Fixed(c), 5: a_fails, 6: b_fails},
        2: {3: service, 8: b_fails},
        3: {4: Fixed(c), 5: a_fails, 6: b_fails},
        4: {1: service, 7: a_fails},
        5: {3: a_repaired, 9: b_fails},
        6: {1: b_repaired, 9: a_fails},
        7: {5: service},
        8: {6: service},
        9: {6: a_repaired, 5: b_repaired},
    }
    return Entry(Model.from_clocks(clocks, down=[7, 8, 9], restart=True), values, _CITATION)
