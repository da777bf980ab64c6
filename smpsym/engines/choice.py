"""The engines that may solve a `Model`. A new one is entered here."""

from smpsym.engines.floats.engine import FloatEngine
from smpsym.engines.protocol import Engine
from smpsym.engines.refinement.engine import RefinementEngine
from smpsym.engines.renewal.engine import RenewalEngine

# The first that accepts a model solves it, so an engine stands before those that are slower or less exact.
# A question that it cannot answer goes on to the next.
ENGINES: tuple[type[Engine[frozenset[int]]], ...] = (FloatEngine, RenewalEngine, RefinementEngine)
