"""Compile and run many generated functions in one go, with every warning an error."""

import shutil
import subprocess
import warnings
from typing import NamedTuple

import pytest

import smpsym as sm

LANGUAGES = ["python", "c", "fortran", "octave", "r"]
PROGRAMS = {"c": "gcc", "fortran": "gfortran", "octave": "octave-cli", "r": "Rscript"}
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]


class Job(NamedTuple):
    model: object
    measure: object
    args: list
    points: list
    name: str | None = None


def run(language, jobs, folder):
    """Return each job's values at its points. An error for invalid arguments comes back as NaN."""
    if language in PROGRAMS and not shutil.which(PROGRAMS[language]):
        pytest.skip(f"{PROGRAMS[language]} is not installed")
    sources = {
        name: sm.codegen(job.model, job.measure, job.args, language=language, name=name)
        for name, job in ((job.name or f"job{n}", job) for n, job in enumerate(jobs))
    }
    calls = [(name, list(map(float, point))) for name, job in zip(sources, jobs, strict=True) for point in job.points]
    values = iter(map(float, RUNNERS[language](sources, calls, folder)))
    return [[next(values) for _ in job.points] for job in jobs]


def _output(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr[:3000]
    return done.stdout.split()


def _written(sources, suffix, folder):
    for name, source in sources.items():
        (folder / f"{name}.{suffix}").write_text(source, encoding="utf-8")
    return [f"{name}.{suffix}" for name in sources]


def _listed(point, suffix=""):
    return ", ".join(f"{value!r}{suffix}" for value in point)


def _python(sources, calls, folder):
    spaces = {name: {} for name in sources}
    for name, source in sources.items():
        exec(source, spaces[name])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name, point in calls:
            try:
                yield spaces[name][name](*point)
            except (ValueError, FloatingPointError):
                yield "nan"


def _c(sources, calls, folder):
    lines = ["#include <stdio.h>"]
    lines += [f"double {name}({', '.join(['double'] * len(point)) or 'void'});" for name, point in dict(calls).items()]
    lines += ["int main(void) {", *(f'printf("%.17g\\n", {name}({_listed(point)}));' for name, point in calls), "}"]
    files = _written({**sources, "main": "\n".join(lines) + "\n"}, "c", folder)
    _output(["gcc", "-std=c99", *STRICT, "-Wvla", "-Wstack-usage=16384", *files, "-lm", "-o", "program"], folder)
    return _output(["./program"], folder)


def _fortran(sources, calls, folder):
    lines = ["program main", *(f"use {name}_module" for name in sources), "implicit none"]
    for name, point in calls:
        lines.append(f"print '(es26.17e3)', {name}({_listed(point, '_8')})".replace(", ", ", &\n"))
    files = _written({"main": "\n".join([*sources.values(), *lines, "end program main\n"])}, "f90", folder)
    _output(["gfortran", "-std=f2008", *STRICT, *files, "-o", "program"], folder)
    return _output(["./program"], folder)


def _octave(sources, calls, folder):
    lines = [f"try, x = {name}({_listed(point)}); catch, x = NaN; end; printf('%.17g\\n', x);" for name, point in calls]
    _written({**sources, "main": "\n".join(lines)}, "m", folder)
    return _output(["octave-cli", "--norc", "--no-history", "main.m"], folder)


def _r(sources, calls, folder):
    lines = [
        f'cat(sprintf("%.17g\\n", tryCatch({name}({_listed(point)}), error = function(e) NaN)))'
        for name, point in calls
    ]
    (file,) = _written({"main": "\n".join([*sources.values(), *lines])}, "R", folder)
    return _output(["Rscript", "--vanilla", file], folder)


RUNNERS = {"python": _python, "c": _c, "fortran": _fortran, "octave": _octave, "r": _r}
