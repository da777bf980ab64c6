"""The engines that may solve a `Model`. A new one is entered here."""

from smpsym.engines.estimates.engine import EstimateEngine
from smpsym.engines.floats.engine import FloatEngine
from smpsym.engines.projection.engine import ProjectionEngine
from smpsym.engines.protocol import Declared, Declined, Engine, first_to_accept
from smpsym.engines.refinement.engine import RefinementEngine
from smpsym.engines.renewal.engine import RenewalEngine
from smpsym.engines.simulation.engine import SimulationEngine
from smpsym.errors import ModelError

# The first that accepts a model solves it, so an engine stands before those that are slower or less exact.
# A question that it cannot answer goes on to the next.
ENGINES: tuple[type[Engine[frozenset[int]]], ...] = (FloatEngine, RenewalEngine, RefinementEngine, ProjectionEngine)


def forced_engine(process: Declared, method: str, seed: int) -> Engine[frozenset[int]]:
    """Return the engine of a method that the user asked for by name."""
    if method == "formula":
        return first_to_accept([engine for engine in ENGINES if not issubclass(engine, EstimateEngine)], process)
    if method == SimulationEngine.method:
        return SimulationEngine(process, seed)
    if isinstance(ProjectionEngine.of(process), Declined):
        raise ModelError("The projection needs a model that is declared by clocks. Leave the method out.")
    return ProjectionEngine(process, seed)
