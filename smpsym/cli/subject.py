"""The model that a command is about: a catalogue entry or a variable of a user's file, with `--set`."""

from __future__ import annotations

import argparse
import re
import runpy
import sys
import traceback
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from smpsym import DecisionProcess, NonhomogeneousModel, System, catalog
from smpsym.catalog.entry import Entry
from smpsym.errors import ModelError, SmpsymError, listing, suggestion
from smpsym.model.model import Model
from smpsym.model.process import Process

PROCESSES = (Process, System, DecisionProcess)

_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<variable>.+))?", re.DOTALL)
_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,5})?)"
_RATIO = re.compile(rf"{_NUMBER}(?: */ *{_NUMBER})?", re.ASCII)


@dataclass(frozen=True)
class Subject:
    """A model with its `published` values and the user's `settings`, both by name."""

    heading: list[str]
    model: Any  # one of PROCESSES
    published: dict[str, Any]
    settings: dict[str, Any]
    source: Path | None

    def require_model(self, purpose: str) -> None:
        if not isinstance(self.model, Model):
            raise ModelError(
                f"{purpose} needs a Model, and this is a {type(self.model).__name__}. "
                "'smpsym report' prints its measures; for more, use it from Python."
            )

    def check_outputs(self, *paths: Path | None) -> None:
        """Refuse, before any long work, files that cannot be written or that would destroy another."""
        taken = {self.source.resolve(): "holds the model"} if self.source else {}
        for path in filter(None, paths):
            if path.resolve() in taken:
                raise SmpsymError(f"{path} {taken[path.resolve()]}, and would be overwritten. Choose another name.")
            if path.is_dir():
                raise SmpsymError(f"{path} is a folder. Give the name of a file.")
            if not path.parent.is_dir():
                raise SmpsymError(f"{path} cannot be written: there is no folder {path.parent}.")
            taken[path.resolve()] = "is given twice"


def declare_subject(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `read_subject` reads."""
    parser.add_argument("model", metavar="MODEL", help="a name from 'smpsym list', file.py or file.py:variable")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter a number, such as lam=1e-3 or mu=1/24; may be repeated",
    )


def read_subject(options: argparse.Namespace) -> Subject:
    settings = _settings(options.set)
    file = _FILE.fullmatch(options.model)
    source = Path(file["path"]) if file else None
    if file and source:
        heading, found = options.model, _from_file(source, file["variable"])
    else:
        found = _from_catalog(options.model)
        heading = f"{options.model}: {description(options.model)}"
    if isinstance(found, Entry):
        published = {key.name: value for key, value in found.values.items()}
        subject = Subject([heading, found.citation], found.model, published, settings, source)
    else:
        subject = Subject([heading], found, {}, settings, source)
    _check_names(settings, subject.model)
    return subject


def description(name: str) -> str:
    """Return the one line that says what a catalogue entry is."""
    return (getattr(catalog, name).__doc__ or "").partition("\n")[0]


def _from_catalog(name: str) -> Entry:
    if name not in catalog.__all__:
        raise ModelError(
            f"{name!r} is neither a catalogue model (see 'smpsym list') nor a .py file."
            + suggestion(name, catalog.__all__)
        )
    return getattr(catalog, name)()


def _from_file(path: Path, variable: str | None) -> Any:
    names = _run(path)
    models = [name for name, value in names.items() if isinstance(value, (Entry, *PROCESSES))]
    if not models:
        raise ModelError(f"{path} defines no model. Assign one to a variable at its top level: model = sm.Model...")
    if variable is None:
        # The models beside a system or a decision process are taken for its parts.
        wholes = [name for name in models if isinstance(names[name], System | DecisionProcess)]
        # A nonhomogeneous model is chosen unasked only where the file has no other.
        wholes = wholes or [name for name in models if not isinstance(names[name], NonhomogeneousModel)] or models
        if len(wholes) > 1 and "model" not in models:
            raise ModelError(f"{path} defines the models {listing(models)}. Choose one, as in {path}:{wholes[0]}.")
        variable = "model" if "model" in models else wholes[0]
    if variable not in models:
        raise ModelError(f"{path} has no model named {variable!r}, only {listing(models)}.")
    return names[variable]


def _run(path: Path) -> dict[str, Any]:
    """Return the variables of a file, which can import its neighbours as under `python file.py`."""
    if not path.is_file():
        raise ModelError(f"There is no file {path}.")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        kind = "" if isinstance(error, SmpsymError) else f"{type(error).__name__}: "
        raise ModelError(f"{place}: {kind}{error}") from None
    finally:
        sys.path.remove(folder)


def _settings(assignments: list[str]) -> dict[str, Any]:
    settings = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.rpartition("="))
        if not name:
            raise ModelError(f"--set takes NAME=VALUE, such as lam=0.01, not {assignment!r}.")
        if name in settings:
            raise ModelError(f"--set gives {name!r} two values. Keep one.")
        settings[name] = _number(text, name)
    return settings


def _number(text: str, name: str) -> Fraction | float:
    """Return whole numbers and their ratios exactly, and anything with a point or an exponent as a float."""
    match = _RATIO.fullmatch(text)
    if not match:
        raise ModelError(f"The value of {name!r} must be a number such as 3, 0.25, 1e-6 or 1/24, not {text!r}.")
    numerator, denominator = (_in_range(Decimal(part or 1), name) for part in match.groups())
    if denominator == 0:
        raise ModelError(f"The value of {name!r}, {text}, divides by zero.")
    value = _in_range(numerator / denominator, name)
    return value if set(text).isdisjoint(".eE") else float(value)


def _in_range(value: Decimal | Fraction, name: str) -> Fraction:
    size: Decimal | Fraction = abs(value)  # type: ignore[assignment]
    if size and not sys.float_info.min <= size <= sys.float_info.max:
        raise ModelError(f"The value of {name!r} is beyond the range of floats. Choose other units.")
    return Fraction(value)


def _check_names(settings: dict[str, Any], model: Any) -> None:
    known = [symbol.name for symbol in model.parameters]
    for name in settings:
        if name in {law.name for law in model._generals}:
            raise ModelError(f"{name!r} is a law, and --set gives only numbers. Give it with subs in a .py file.")
        # The list is longer than in most messages, since the user must pick a name from it.
        if name not in known:
            raise ModelError(
                f"--set names {name!r}, which is not a parameter. The parameters are {listing(known, most=40)}."
                + suggestion(name, known)
            )
