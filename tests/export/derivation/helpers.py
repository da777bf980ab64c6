import re
import shutil
import subprocess

import pytest
import sympy as sp

import smpsym as sm

needs_tex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")

lam, mu, nu, gam, T = sp.symbols("lam mu nu gam T", positive=True)


def degrading(repair):
    clocks = {
        "normal": {"degraded": sm.Exponential(lam), "failed": sm.Exponential(gam)},
        "degraded": {"normal": repair, "failed": sm.Exponential(nu)},
        "failed": {"normal": sm.Fixed(T)},
    }
    return sm.Model.from_clocks(clocks, down=["failed"])


def pair():
    return sm.Model.from_generator([[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], [0, mu, -mu]], down=[2])


def parallel(count):
    """Distinct units, each with its own repairer. A state lists which have failed."""
    lams, mus = (sp.symbols(f"{name}1:{count + 1}", positive=True) for name in ("lam", "mu"))

    def rule(state):
        flipped = (((*state[:k], 1 - down, *state[k + 1 :]), k, down) for k, down in enumerate(state))
        return {target: sm.Exponential((mus if down else lams)[k]) for target, k, down in flipped}

    return sm.Model.from_rule((0,) * count, rule, down=all)


def substituted(derivation, values=()):
    """Return the value of every step, in the order of the steps."""
    known = dict(values)
    for step in derivation.steps:
        assert isinstance(step.lhs, sp.Symbol) and step.lhs not in known
        later = {other.lhs for other in derivation.steps} - known.keys() if len(derivation.steps) < 50 else set()
        assert not step.rhs.free_symbols & later
        known[step.lhs] = step.rhs.xreplace(known)
    return {step.lhs.name: known[step.lhs] for step in derivation.steps}


def result(derivation, values=()):
    return substituted(derivation, values)[derivation.steps[-1].lhs.name]


def typeset(source):
    """Compile a document, and return its log."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", source.name]
    run = subprocess.run(command, cwd=source.parent, capture_output=True, timeout=120)
    log = source.with_suffix(".log").read_text(errors="replace")
    assert run.returncode == 0, log[-1500:]
    return log


def assert_fits(fragments, folder, setup=""):
    """Compile fragments with amsmath alone, and require that nothing runs off the page or is left out."""
    source = folder / "fragments.tex"
    body = "\n".join(fragments)
    source.write_text(
        f"\\documentclass{{article}}\\usepackage{{amsmath}}{setup}\\begin{{document}}\n{body}\\end{{document}}",
        encoding="utf-8",
    )
    assert re.findall(r"Overfull \\hbox.*|Missing character.*", typeset(source)) == []
