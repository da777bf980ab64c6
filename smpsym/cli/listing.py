"""`smpsym list`: the catalogue."""

from __future__ import annotations

import argparse
from typing import Any

from smpsym import catalog
from smpsym.cli.subject import description


def declare(commands: Any) -> None:
    summary = "list the catalogue of published models"
    commands.add_parser("list", help=summary, description=summary).set_defaults(run=run)


def run(options: argparse.Namespace) -> str:
    width = max(map(len, catalog.__all__))
    return "".join(f"{name:{width}}  {description(name)}\n" for name in catalog.__all__)
