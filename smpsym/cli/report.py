"""`smpsym report`: a model's main measures, with their derivation and a plot on request."""

from __future__ import annotations

import argparse
import io
import textwrap
from pathlib import Path
from typing import Any

from smpsym.cli.processes import summary_of_process
from smpsym.cli.subject import declare_subject, read_subject
from smpsym.cli.summary import WIDTH, summary_of
from smpsym.errors import SmpsymError, listing
from smpsym.export.derivation import derive
from smpsym.files import write_file
from smpsym.model.model import Model

_PICTURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg")


def declare(commands: Any) -> None:
    summary = "print the MTTF, the standard deviation, and the reliability with its transform"
    parser = commands.add_parser("report", help=summary, description=summary)
    declare_subject(parser)
    parser.add_argument("--symbolic", action="store_true", help="keep symbols in place of the published values")
    parser.add_argument("--latex", type=Path, metavar="FILE", help="write the derivation as a LaTeX document")
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"plot R(t) as {', '.join(_PICTURE_FORMATS)}")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> str:
    subject = read_subject(options)
    if options.latex or options.plot:
        subject.require_model("--latex" if options.latex else "--plot")
    subject.check_outputs(options.latex, options.plot)
    numbers = subject.published | subject.settings
    values = subject.settings if options.symbolic else numbers
    model = subject.model.subs(values)
    # Everything that can be refused comes before the first file is written.
    picture = options.plot and _picture(subject.model.subs(numbers), options.plot)
    summary = summary_of(model, values) if isinstance(model, Model) else summary_of_process(model, values)
    if options.latex:
        derive(model, *summary.measures).save(options.latex)
    if picture:
        write_file(options.plot, picture)
    written = [f"Wrote {path}" for path in (options.latex, options.plot) if path]
    heading = [line for text in subject.heading for line in textwrap.wrap(text, WIDTH)]
    blocks = [heading, *summary.blocks, written]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _picture(model: Model, path: Path) -> bytes:
    from matplotlib.figure import Figure

    if path.suffix.lower() not in _PICTURE_FORMATS:
        raise SmpsymError(f"{path} has no picture's ending. The endings for --plot are {listing(_PICTURE_FORMATS)}.")
    figure, picture = Figure(layout="constrained"), io.BytesIO()
    model.reliability.plot(ax=figure.add_subplot())
    # 150 dots an inch are sharp on a screen or in a report, and keep the file small.
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=150)
    return picture.getvalue()
