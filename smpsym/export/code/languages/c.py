"""C99."""

import ast
from typing import ClassVar

from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.translated import COMMON, INDENT, Definition, Translated

_WORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while asm bool
true false typeof main linux unix errno signgam INFINITY HUGE_VAL HUGE_VALF HUGE_VALL FP_NAN FP_ZERO FP_NORMAL M_E M_PI
M_LN2 M_LN10 M_SQRT2 M_PI_2 M_PI_4 M_1_PI M_2_PI j0 j1 jn y0 y1 yn isinf exit free time index printf lists
lists_result"""
# What the standard's <math.h> and <stddef.h> declare, or compilers build in.
# Each of the mathematical functions has forms that end in f and l too.
_MATH_FUNCTIONS = """acos asin atan atan2 cos sin tan acosh asinh atanh cosh sinh tanh exp exp2 expm1 frexp ilogb ldexp
log log10 log1p log2 logb modf scalbn scalbln cbrt fabs hypot pow sqrt erf erfc lgamma tgamma ceil floor nearbyint rint
lrint llrint round lround llround trunc fmod remainder remquo copysign nan nextafter nexttoward fdim fmax fmin fma"""
_DECLARED = """float_t double_t fpclassify isnormal signbit isgreater isgreaterequal isless islessequal islessgreater
isunordered FP_INFINITE FP_SUBNORMAL FP_ILOGB0 FP_ILOGBNAN MATH_ERRNO MATH_ERREXCEPT math_errhandling M_LOG2E M_LOG10E
M_2_SQRTPI M_SQRT1_2 size_t wchar_t ptrdiff_t offsetof NULL calloc malloc realloc abort labs llabs"""

# <stdlib.h> would also declare `system`, which is a likely name for a user's function.
_HEAP = "\n#include <stddef.h>\n\nvoid *calloc(size_t, size_t);\nvoid free(void *);"

_MARKOV_CHAIN = """\
// The mean weight of a Markov chain's state at t, or its integral up to t. `moves` lists source,
// target and rate in turn. Squaring with rows kept at sum 1 lets small values keep their digits.
static double markov_chain(double t, double integrated, const double *start, const double *weights,
    const double *moves, int n, int count)
{
    const int w = n + 1;
    double *a = calloc((size_t)w * (3 * w + 1), sizeof(double)), *power, *next, *leaving;
    double fastest = 0.0, result = 0.0;
    int squarings;
    if (!a) return NAN;
    power = a + w * w;
    next = power + w * w;
    leaving = next + w * w;
    for (int i = 0; i < n; i++) a[i * w + n] = weights[i] * t;
    for (int m = 0; m < count; m += 3) {
        int i = (int)moves[m] - 1;
        a[i * w + (int)moves[m + 1] - 1] = moves[m + 2] * t;
        leaving[i] += moves[m + 2] * t;
        fastest = fmax(fastest, leaving[i]);
    }
    if (!isfinite(fastest)) {
        free(a);
        return NAN;
    }
    frexp(fastest, &squarings);
    squarings = squarings < 0 ? 0 : squarings + 1;
    for (int i = 0; i <= n; i++) {
        a[i * w + i] = fastest - leaving[i];
        power[i * w + i] = 1.0;
    }
    // Steps k > 0 sum the Taylor series by Horner's rule, and the others square it.
    for (int k = n + 20; k > -squarings; k--) {
        for (int i = 0; i <= n; i++) {
            double *row = next + i * w;
            for (int j = 0; j <= n; j++) row[j] = k > 0 && i == j;
            for (int m = 0; m <= n; m++) {
                double factor = k > 0 ? ldexp(a[i * w + m], -squarings) / k : power[i * w + m];
                for (int j = 0; j <= n && factor != 0.0; j++) row[j] += factor * power[m * w + j];
            }
        }
        for (int i = 0; i <= n; i++) {
            const double *row = next + i * w;
            double total = i < n ? 0.0 : row[n];
            for (int j = 0; j < n; j++) total += row[j];
            for (int j = 0; j <= n; j++) power[i * w + j] = k > 1 ? row[j] : row[j] / total;
        }
    }
    for (int i = 0; i < n; i++) {
        if (integrated > 0.0) result += start[i] * power[i * w + n];
        else for (int j = 0; j < n; j++) result += start[i] * power[i * w + j] * weights[j];
    }
    free(a);
    return result;
}"""


class C(Translated):
    comment = "//"
    words = frozenset([*_WORDS.split(), *_DECLARED.split()]) | {
        name + ending for name in _MATH_FUNCTIONS.split() for ending in ("", "f", "l")
    }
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
        "a stored list": "lists + {0}",
        "a stored item": "lists[{}]",
        "allocate": "lists = calloc({}, sizeof(double));\nif (!lists) return NAN;",
        "free and return": "lists_result = {};\nfree(lists);\nreturn lists_result;",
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

    def refuses(self, name: str) -> bool:
        # C tells the cases apart, and lets a local variable hide the function.
        return name in self.reserved - {"allocate", "lists", "lists_result"}

    def source(self, listing: Listing) -> str:
        functions = [*self.helpers(listing), self.main(listing)]
        uses_heap = any("calloc(" in function for function in functions)
        includes = "#include <math.h>" + _HEAP * uses_heap
        return "\n\n".join([self.header(listing), includes, *functions]) + "\n"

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
        declarations += ["double *lists, lists_result;"] if definition.stored else []
        declarations += [f"(void){name};" for name in definition.unused]
        opening = f"{'' if definition.is_main else 'static '}double {definition.name}({arguments})"
        return [opening, "{", *(INDENT + line for line in declarations), *definition.body, "}"]
