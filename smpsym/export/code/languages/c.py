"""C99."""

import ast
from typing import ClassVar

from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.translated import COMMON, INDENT, Definition, Translated

_WORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while asm bool
true false typeof main linux unix errno signgam INFINITY HUGE_VAL HUGE_VALF HUGE_VALL FP_NAN FP_ZERO FP_NORMAL M_E M_PI
M_LN2 M_LN10 M_SQRT2 M_PI_2 M_PI_4 M_1_PI M_2_PI pow fabs fmin fmax fmod fma tgamma ceil round trunc rint cbrt hypot
log2 log10 exp2 atan2 remainder ldexp frexp modf j0 j1 jn y0 y1 yn isinf exit free time index printf"""

_MARKOV_CHAIN = """\
// The mean weight of a Markov chain's state at t, or its integral up to t. `moves` lists source,
// target and rate in turn. Squaring with rows kept at sum 1 lets small values keep their digits.
static double markov_chain(double t, double integrated, const double *start, const double *weights,
    const double *moves, int n, int count)
{
    double a[n + 1][n + 1], power[n + 1][n + 1], next[n + 1][n + 1], leaving[n + 1];
    double fastest = 0.0, result = 0.0;
    int squarings;
    for (int i = 0; i <= n; i++) {
        leaving[i] = 0.0;
        for (int j = 0; j <= n; j++) {
            a[i][j] = j == n && i < n ? weights[i] * t : 0.0;
            power[i][j] = i == j;
        }
    }
    for (int m = 0; m < count; m += 3) {
        int i = (int)moves[m] - 1;
        a[i][(int)moves[m + 1] - 1] = moves[m + 2] * t;
        leaving[i] += moves[m + 2] * t;
        fastest = fmax(fastest, leaving[i]);
    }
    if (!isfinite(fastest)) return NAN;
    frexp(fastest, &squarings);
    squarings = squarings < 0 ? 0 : squarings + 1;
    for (int i = 0; i <= n; i++) a[i][i] = fastest - leaving[i];
    // Steps k > 0 sum the Taylor series by Horner's rule, and the others square it.
    for (int k = n + 20; k > -squarings; k--) {
        for (int i = 0; i <= n; i++) {
            for (int j = 0; j <= n; j++) next[i][j] = k > 0 && i == j;
            for (int m = 0; m <= n; m++) {
                double factor = k > 0 ? ldexp(a[i][m], -squarings) / k : power[i][m];
                for (int j = 0; j <= n && factor != 0.0; j++) next[i][j] += factor * power[m][j];
            }
        }
        for (int i = 0; i <= n; i++) {
            double total = i < n ? 0.0 : next[n][n];
            for (int j = 0; j < n; j++) total += next[i][j];
            for (int j = 0; j <= n; j++) power[i][j] = k > 1 ? next[i][j] : next[i][j] / total;
        }
    }
    for (int i = 0; i < n; i++) {
        if (integrated > 0.0) result += start[i] * power[i][n];
        else for (int j = 0; j < n; j++) result += start[i] * power[i][j] * weights[j];
    }
    return result;
}"""


class C(Translated):
    comment = "//"
    words = frozenset(_WORDS.split())
    failure = "The result is NaN for invalid arguments, and where double precision cannot give it."
    first_index = 0
    own_routines: ClassVar = {"markov_chain": _MARKOV_CHAIN}
    forms: ClassVar = COMMON | {
        "abs": "fabs({})",
        "gamma": "tgamma({})",
        "minimum": "fmin({}, {})",
        "maximum": "fmax({}, {})",
        "isfinite": "isfinite({})",
        "isnan": "isnan({})",
        "where": "({} ? {} : {})",
        "inf": "INFINITY",
        "nan": "NAN",
        "**": "pow({}, {})",
        "&": "&&",
        "|": "||",
        "!": "!({})",
        "a list": "(const double[]){{{}}}",
        "an item": "params[{}]",
        "=": "{} = {};",
        "early return": "return {};",
        "last return": "return {};",
        "must hold": "if (!({0})) return NAN;",
        "begin if": "if ({}) {{",
        "or else": "} else {",
        "end if": "}",
        "begin while": "while ({}) {{",
        "end while": "}",
    }

    def source(self, listing: Listing) -> str:
        return (
            "\n\n".join([self.header(listing), "#include <math.h>", *self.helpers(listing), self.main(listing)]) + "\n"
        )

    def call(self, node: ast.Call) -> str:
        text = super().call(node)
        if ast.unparse(node.func) != "markov_chain":
            return text
        # A C array does not know its length.
        states, _, moves = (len(operand.elts) for operand in node.args if isinstance(operand, ast.List))
        return f"{text[:-1]}, {states}, {moves})"

    def framed(self, definition: Definition) -> list[str]:
        kinds = (
            {} if definition.is_main else {"f": "double (*f)(double, const double *)", "params": "const double *params"}
        )
        arguments = ", ".join(kinds.get(name, f"double {name}") for name in definition.arguments) or "void"
        declarations = [f"double {', '.join(definition.variables)};"] if definition.variables else []
        declarations += [f"(void){name};" for name in definition.unused]
        opening = f"{'' if definition.is_main else 'static '}double {definition.name}({arguments})"
        return [opening, "{", *(INDENT + line for line in declarations), *definition.body, "}"]
