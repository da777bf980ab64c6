"""The `smpsym` command. Each subcommand is a module whose `declare` adds its arguments and its `run`."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from smpsym.cli import code, estimate, listing, report
from smpsym.errors import SmpsymError

_COMMANDS = (listing, report, code, estimate)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"smpsym: error: {message}. See '{self.prog} --help'.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Nothing goes to standard output unless it succeeds."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # users' names need not fit the terminal's encoding
    options = _parser().parse_args(arguments)
    try:
        # What a user's file prints must not end up in generated code.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.showwarning = _show_warning
            output = options.run(options)
        _write(output)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        print(f"smpsym: error: {_explained(error)}", file=sys.stderr)
        return 1
    return 0


def _write(output: str | bytes) -> None:
    """Print text in the stream's encoding. Bytes are UTF-8, and reach a file or a pipe as they are."""
    if isinstance(output, bytes) and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.buffer.write(output)
        sys.stdout.buffer.flush()
    else:
        print(output.decode() if isinstance(output, bytes) else output, end="", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="smpsym", description="Formulas, numbers and code for semi-Markov reliability models.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.declare(commands)
    return parser


def _explained(error: Exception) -> str:
    if isinstance(error, SmpsymError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return f"Unexpected {type(error).__name__}: {error}. This is a fault in smpsym; please report it."


def _show_warning(message: Any, *_where: Any, **_how: Any) -> None:
    print(f"smpsym: warning: {message}", file=sys.stderr)
