"""What a measure is called on a chart."""

from smpsym.model.requests import Measure


def measure_title(measure: Measure) -> str:
    """Return a measure's name in words, or its function's."""
    name = measure if isinstance(measure, str) else getattr(measure, "__name__", "<lambda>")
    return {"mttf": "MTTF", "<lambda>": "the measure"}.get(name, name.replace("_", " ").strip())
