import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import sympy as sp

import smpsym as sm
from smpsym.cli import main
from smpsym.cli.summary import equation

PAIR = """
import sympy as sp, smpsym as sm
lam, mu = sp.symbols("lam mu")
pair = sm.Model.from_generator([[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], [0, 0, 0]], down=[2])
"""


@pytest.fixture
def smpsym(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder that holds `pair.py`."""
    monkeypatch.chdir(tmp_path)
    Path("pair.py").write_text(PAIR)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run


def printed_formula(report, name, symbols):
    """Read an equation back, with the parts that are named below it."""
    text = re.search(rf"^{re.escape(name)} = (.*(?:\n .*)*)", report, re.MULTILINE)[1]
    formula, *parts = re.split(r"\n +(?:where )?(x\d+) = ", text)
    names = {symbol.name: symbol for symbol in (*symbols, sm.s, sm.t)}
    for part, meaning in zip(parts[::2], parts[1::2], strict=True):
        names[part] = sp.parse_expr(" ".join(meaning.split()), names)
    return sp.parse_expr(" ".join(formula.split()), names)


def test_list_describes_every_entry(smpsym):
    rows = dict(line.split(maxsplit=1) for line in smpsym("list").out.splitlines())
    assert list(rows) == sm.catalog.__all__
    assert "standby generator" in rows["hospital_power"]


def test_report_gives_the_published_results(smpsym):
    result = smpsym("report hospital_power")
    assert (result.status, result.err) == (0, "")
    assert "MTTF = 2013.769546\nStandard deviation = 2013.454247\nSteady availability = 0.9998161149\n" in result.out
    assert "2000  0.37040391\n" in result.out
    assert float(printed_formula(result.out, "R(t)", []).subs(sm.t, 365)) == pytest.approx(0.834331990075536)
    assert float(printed_formula(result.out, "R~(s)", []).subs(sm.s, 0)) == pytest.approx(2013.76954593737)


@pytest.mark.parametrize(("name", "value"), [("MTTF", 2013.76954593737), ("Standard deviation", 2013.4542470856)])
def test_symbolic_formulas_can_be_read_back(smpsym, name, value):
    values = sm.catalog.hospital_power().values
    formula = printed_formula(smpsym("report hospital_power --symbolic").out, name, values)
    assert len(formula.free_symbols) == 4
    assert float(formula.subs(values)) == pytest.approx(value)


def test_the_integrals_of_a_long_formula_are_named_whole(smpsym):
    report = smpsym("report multitask_operation").out
    assert report.count("Integral(") == len(re.findall(r" x\d+ = Integral\(", report)) > 0
    assert sp.Symbol("x") not in printed_formula(report, "R~(s)", []).free_symbols


def test_set_replaces_a_published_value(smpsym):
    assert "MTTF = 185.1851852\n" in smpsym("report hospital_power --set a=0").out  # 1/alphaA


def test_fractions_stay_exact(smpsym):
    assert "MTTF = 1675/4 = 418.75\n" in smpsym("report pair.py --set lam=1/25 --set mu=61/50").out


def test_parameters_without_values_stay_symbols(smpsym):
    report = smpsym("report pair.py:pair --set mu=1").out
    lam = sp.Symbol("lam")
    assert sp.cancel(printed_formula(report, "MTTF", [lam]) - (3 * lam + 1) / (2 * lam**2)) == 0


def test_a_curve_without_a_formula_is_a_table(smpsym):
    report = smpsym("report birth_death_degradation").out
    assert "R(t): no closed form" in report
    assert "100  0.396297241\n" in report


def test_a_model_of_moments_says_what_it_lacks(smpsym):
    result = smpsym("report maintenance_net")
    assert result.status == 0
    assert "MTTF = 4.05464006\n" in result.out
    assert "only its moments" in " ".join(result.out.split())


def test_a_model_without_down_states_gets_its_long_run_law(smpsym):
    assert "P(4) = 0.3518737795\n" in smpsym("report car_speed").out


def test_a_model_that_may_never_fail_has_an_infinite_mttf(smpsym):
    clocks = "{0: {1: sm.Exponential(1), 2: sm.Exponential(1)}}"
    Path("safe.py").write_text(f"import smpsym as sm\nmodel = sm.Model.from_clocks({clocks}, down=[1])")
    report = smpsym("report safe.py").out
    assert "MTTF = infinite\n" in report
    assert " 1  0.567667642\n" in report  # (1 + exp(-2))/2


def test_a_file_may_import_its_neighbour_and_print(smpsym):
    Path("plant").mkdir()
    Path("plant/plant_parts.py").write_text(PAIR)
    Path("plant/main.py").write_text(
        "from plant_parts import pair\nprint('loading')\nmodel = pair.subs({'lam': 1, 'mu': 3})"
    )
    result = smpsym("report plant/main.py")
    assert "MTTF = 3\n" in result.out
    assert result.err == "loading\n"


def test_report_writes_the_derivation_and_the_plot(smpsym):
    assert smpsym("report hospital_power --symbolic --latex h.tex --plot h.png").status == 0
    assert r"\end{document}" in Path("h.tex").read_text()
    assert Path("h.png").read_bytes().startswith(b"\x89PNG")


def test_generated_code_takes_the_open_parameters(smpsym):
    names = {}
    exec(smpsym("code hospital_power --measure mttf --language python --set a=0.99 --name life").out, names)
    found = names["life"](alphaA=0.0054, alphaB=0.164, mu=5.4, muA=4.2)
    assert found == pytest.approx(2013.76954593736743, rel=1e-13)


def test_generated_code_can_go_to_a_file(smpsym):
    assert smpsym("code three_state_degradation --language c --output life.c").out == ""
    assert "double mttf(double gam, double lam, double nu)" in Path("life.c").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("report hospital_power --latex", "expected one argument"),
        ("report hospital", "Did you mean 'hospital_power'?"),
        ("report missing.py", "no file missing.py"),
        ("report pair.py:lam", "no model named 'lam', only 'pair'"),
        ("report hospital_power --set alpha=1", "Did you mean 'alphaB'?"),
        ("report hospital_power --set a", "NAME=VALUE"),
        ("report hospital_power --set a=1 --set a=0", "two values"),
        ("report hospital_power --set a=sqrt(2)", "must be a number"),
        ("report hospital_power --set a=1/2/3", "must be a number"),
        ("report hospital_power --set a=nan", "must be a number"),
        ("report hospital_power --set a=1/0", "divides by zero"),
        ("report hospital_power --set mu=1e9999", "beyond the range"),
        ("report hospital_power --set mu=1e-400", "beyond the range"),
        ("report hospital_power --set mu=1e300/1e-300", "beyond the range"),
        ("report hospital_power --set a=1.5", "branch probabilities"),
        ("report hospital_power --set mu=-1", "In state 0"),
        ("report three_state_degradation --set B=1", "is a law"),
        ("report hospital_power --latex h.tex --plot h.doc", "'.png'"),
        ("report hospital_power --latex h.tex --plot nowhere/h.png", "no folder nowhere"),
        ("report hospital_power --latex h.pdf --plot h.pdf", "given twice"),
        ("report hospital_power --latex .", "is a folder"),
        ("report pair.py --latex h.tex --plot h.png", "needs values for 'lam' and 'mu'"),
        ("report car_speed --latex c.tex", "no down states"),
        ("code pair.py --output pair.py", "holds the model"),
        ("code pair.py --measure mtf", "Did you mean 'mttf'?"),
        ("code pair.py --language cobol", "fortran"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_no_file(smpsym, line, message):
    result = smpsym(line)
    assert result.status != 0
    assert result.out == ""
    assert re.fullmatch(rf"smpsym: error: .*{re.escape(message)}.*\n", result.err)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"pair.py": PAIR}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "bad.py defines no model"),
        ("x = 1\n1 / 0", "bad.py, line 2: ZeroDivisionError"),
        ("x = (", "bad.py: SyntaxError"),
        ("raise SystemExit(0)", "bad.py, line 1: SystemExit"),
        ("import smpsym as sm\nsm.Exponential(-1)", "bad.py, line 2: "),
        (PAIR + "other = pair", "Choose one, as in bad.py:pair"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(smpsym, source, message):
    Path("bad.py").write_text(source)
    result = smpsym("report bad.py")
    assert (result.status, result.out) == (1, "")
    assert message in result.err


def test_the_module_runs_on_a_terminal_that_has_only_ascii(tmp_path):
    path = tmp_path / "unit.py"
    source = "import smpsym as sm\nmodel = sm.Model.from_clocks({'zużyty': {0: sm.Exponential(2)}}, down=[0])"
    path.write_text(source, encoding="utf-8")
    command = [sys.executable, "-m", "smpsym", "report", path]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, check=True)
    assert rb"'zu\u017cyty'" in run.stdout
    assert b"MTTF = 1/2 = 0.5" in run.stdout


@pytest.mark.parametrize("state", ["läuft", "運転"])
def test_code_that_is_sent_to_a_file_is_utf8_whatever_the_code_page(state, tmp_path):
    declaration = f"import smpsym as sm\nm = sm.Model.from_clocks({{{state!r}: {{0: sm.Fixed(7)}}}}, down=[0])"
    (tmp_path / "plant.py").write_text(declaration, encoding="utf-8")
    command = [sys.executable, "-m", "smpsym", "code", str(tmp_path / "plant.py")]
    source = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    space = {}
    exec(source.stdout, space)
    assert space["mttf"]() == 7 and state.encode() in source.stdout


def test_a_report_rounds_numbers_that_are_too_long_for_python_to_write(smpsym):
    """With a failure rate 1 and a repair rate r, the MTTF over n steps is r**(n - 1) to many digits."""
    Path("deep.py").write_text(
        "import smpsym as sm\nm = sm.Model.from_birth_death([1] * 310, [10**15] * 310, down=[310])"
    )
    done = smpsym("report deep.py")
    assert done.status == 0, done.err
    assert "MTTF = 1.0e+4635" in done.out and "Standard deviation = 1.0e+4635" in done.out


def test_a_formula_with_a_number_that_is_too_long_to_write_is_left_out():
    assert "over 4,300 digits" in " ".join(equation("MTTF", sp.Symbol("x") / 10**4300))


def test_a_report_lists_the_clocks_that_keep_their_ages(smpsym):
    Path("job.py").write_text(
        "import smpsym as sm\n"
        "job, shock = sm.Clock('job', sm.Erlang(2, rate=1), resume=True), sm.Exponential(1)\n"
        "two = sm.Clock('job', job.law, copies=2, resume=True)\n"
        "model = sm.Model.from_clocks({0: {1: two}, 1: {3: job, 2: shock}, 2: {1: shock}}, down=[3])\n"
    )
    report = smpsym("report job.py:model")
    assert (report.status, report.err) == (0, "")
    assert "Clocks:  Clock('job', Erlang(2, rate=1), copies=2, resume=True)\n" in report.out
