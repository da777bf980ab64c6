"""`smpsym code`: a measure as a function in another language."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from smpsym.cli.subject import declare_subject, read_subject
from smpsym.export.code.codegen import codegen
from smpsym.export.code.languages import LANGUAGES
from smpsym.files import write_file
from smpsym.laws.law import Law


def declare(commands: Any) -> None:
    summary = "write a measure as a function of the parameters that --set leaves open"
    parser = commands.add_parser("code", help=summary, description=summary)
    declare_subject(parser)
    parser.add_argument("--measure", default="mttf", help="such as steady_availability or reliability (default: mttf)")
    parser.add_argument("--language", default="python", help=f"one of {', '.join(LANGUAGES)} (default: python)")
    parser.add_argument("--name", help="the function's name (default: the measure's)")
    parser.add_argument("--output", type=Path, metavar="FILE", help="write to a file, not to standard output")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> bytes:
    subject = read_subject(options)
    subject.require_model("Generated code")
    subject.check_outputs(options.output)
    # A law cannot be an argument of the function, so an unspecified one takes its published value.
    laws = {name: value for name, value in subject.published.items() if isinstance(value, Law)}
    model = subject.model.subs(laws | subject.settings)

    source = codegen(model, options.measure, model.parameters, language=options.language, name=options.name)
    if options.output is None:
        return source.encode()
    write_file(options.output, source)
    return b""
