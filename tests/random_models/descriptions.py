"""Models as plain data, from which both smpsym's model and the oracle's are built."""

import math
from dataclasses import dataclass, fields, is_dataclass, replace


@dataclass(frozen=True)
class Symbolic:
    """The value `factor * name + offset`."""

    name: str
    factor: float = 1
    offset: float = 0


@dataclass(frozen=True)
class Law:
    """A family's name and its arguments, each a number, a `Symbolic` or a `Law`."""

    family: str
    arguments: tuple = ()


@dataclass(frozen=True)
class Clock:
    """`branches` are pairs of a target and its probability. A clock with a name keeps running across jumps."""

    law: Law
    branches: tuple
    name: str | None = None


@dataclass(frozen=True)
class Description:
    """A model on the states 0, 1, ..., with all that its measures need."""

    clocks: tuple  # a tuple of clocks for each state
    down: tuple
    start: tuple = ((0, 1),)  # pairs of a state and its probability
    watched: int = 0  # the state whose share of time and hitting probability are asked for
    reward_rates: tuple = ()  # pairs of a state and an amount
    impulses: tuple = ()  # triples of a source, a target and an amount
    time: float = 1  # at which curves are asked
    points: tuple = ((),)  # each has pairs of a symbol's name and its value; later ones change one value of the first
    exact: bool = False  # whether smpsym is given fractions or floats
    positive: bool = True  # whether the symbols are declared so

    @property
    def states(self):
        return range(len(self.clocks))

    @property
    def laws(self):
        """Every law, with those that others are made of."""
        return [part for part in _parts(self.clocks) if isinstance(part, Law)]

    @property
    def names(self):
        return sorted({part.name for part in _parts(self.clocks) if isinstance(part, Symbolic)})

    def at(self, point):
        """Return the description with values in place of its symbols."""
        return replace(self, clocks=_with_values(self.clocks, dict(point)), points=((),))

    def in_unit(self, factor):
        """Return a description without symbols in which every time is `factor` times as long."""
        return replace(
            self,
            clocks=tuple(tuple(replace(c, law=_stretched(c.law, factor)) for c in row) for row in self.clocks),
            reward_rates=tuple((state, decimal(amount / factor)) for state, amount in self.reward_rates),
            time=decimal(self.time * factor),
        )


# The power of time in each argument's unit. Arguments that are not listed are pure numbers or laws.
_DIMENSIONS = {
    "exponential": (-1,),
    "erlang": (0, -1),
    "gamma": (0, -1),
    "weibull": (0, 1),
    "rayleigh": (1,),
    "gompertz": (0, -1),
    "uniform": (1, 1),
    "fixed": (1,),
    "coxian": (-1, -1),
    "empirical": (1, 1, 1),
    "lomax": (0, 1),
    "linear hazard": (-1, -2),
    "triangular": (1, 1, 1),
    "loglogistic": (0, 1),
    "shifted": (1,),
    "residual": (1,),
}


def decimal(value):
    """Drop the rounding error of arithmetic on short decimals, so that times which should meet do."""
    return float(f"{value:.14g}")


def _stretched(law, factor):
    if law.family == "lognormal":
        return Law("lognormal", (law.arguments[0] + math.log(factor), law.arguments[1]))
    powers = dict(enumerate(_DIMENSIONS.get(law.family, ())))
    arguments = (
        _stretched(x, factor) if isinstance(x, Law) else decimal(x * factor ** powers[k]) if powers.get(k) else x
        for k, x in enumerate(law.arguments)
    )
    return Law(law.family, tuple(arguments))


def _members(item):
    if is_dataclass(item):
        return [getattr(item, field.name) for field in fields(item)]
    return item if isinstance(item, tuple) else ()


def _parts(item):
    yield item
    for member in _members(item):
        yield from _parts(member)


def _with_values(item, values):
    if isinstance(item, Symbolic):
        return decimal(item.factor * values[item.name] + item.offset)
    members = [_with_values(member, values) for member in _members(item)]
    return type(item)(*members) if is_dataclass(item) else tuple(members) if isinstance(item, tuple) else item
