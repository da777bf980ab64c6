"""Fortran 2008, in free form."""

from typing import ClassVar

from smpsym.errors import TooLargeError
from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.translated import COMMON, INDENT, Definition, Translated

_WORDS = """dp res merge min max aint huge log_gamma ieee_value ieee_quiet_nan ieee_positive_inf ieee_is_finite
ieee_is_nan ieee_arithmetic real_function unused real kind size sum matmul maxval nint exponent dot_product spread
all lists"""
_FROM_IEEE = "ieee_value, ieee_quiet_nan, ieee_positive_inf, ieee_is_finite, ieee_is_nan"
_NAN = "ieee_value(1.0_dp, ieee_quiet_nan)"
_CONTINUATION_LINES = 255  # the standard's limit for one statement
# A long list of names is declared in parts, to stay within that limit.
_NAMES_IN_DECLARATION = 8

_INTERFACE = """\
abstract interface
    pure function real_function(x, params) result(res)
        import :: dp
        real(dp), intent(in) :: x, params(:)
        real(dp) :: res
    end function real_function
end interface"""

_MARKOV_CHAIN = """\
! The mean weight of a Markov chain's state at t, or its integral up to t. `moves` lists source,
! target and rate in turn. Squaring with rows kept at sum 1 lets small values keep their digits.
pure function markov_chain(t, integrated, start, weights, moves) result(res)
    real(dp), intent(in) :: t, integrated, start(:), weights(:), moves(:)
    real(dp) :: res, leaving(size(start) + 1)
    real(dp), allocatable :: a(:, :), term(:, :), power(:, :)
    integer :: n, k, squarings
    n = size(start)
    allocate(a(n + 1, n + 1), term(n + 1, n + 1), power(n + 1, n + 1))
    a = 0.0_dp
    term = 0.0_dp
    do k = 1, size(moves), 3
        a(nint(moves(k)), nint(moves(k + 1))) = moves(k + 2) * t
    end do
    leaving = sum(a, dim=2)
    res = ieee_value(1.0_dp, ieee_quiet_nan)
    if (.not. all(ieee_is_finite(leaving))) return
    do k = 1, n + 1
        a(k, k) = maxval(leaving) - leaving(k)
        term(k, k) = 1.0_dp
    end do
    a(:n, n + 1) = weights * t
    squarings = max(0, exponent(maxval(leaving)) + 1)
    a = a * 0.5_dp**squarings
    power = term
    do k = 1, n + 20
        term = matmul(term, a) / k
        power = power + term
    end do
    do k = 0, squarings
        if (k > 0) power = matmul(power, power)
        power(:n, :) = power(:n, :) / spread(sum(power(:n, :n), dim=2), 2, n + 1)
        power(n + 1, n + 1) = 1.0_dp
    end do
    if (integrated > 0.0_dp) then
        res = dot_product(start, power(:n, n + 1))
    else
        res = dot_product(start, matmul(power(:n, :n), weights))
    end if
end function markov_chain"""


class Fortran(Translated):
    comment = "!"
    words = frozenset(_WORDS.split())
    failure = "The function is elemental. It is NaN for invalid arguments, and where double precision cannot give it."
    continuation = " &"
    own_routines: ClassVar = {"markov_chain": _MARKOV_CHAIN}
    forms: ClassVar = {name: form for name, form in COMMON.items() if name not in ("expm1", "log1p")} | {
        "lgamma": "log_gamma({})",
        "floor": "aint({})",  # only ever of a positive number
        "minimum": "min({}, {})",
        "maximum": "max({}, {})",
        "isfinite": "ieee_is_finite({})",
        "isnan": "ieee_is_nan({})",
        "where": "merge({1}, {2}, {0})",
        "inf": "ieee_value(1.0_dp, ieee_positive_inf)",
        "nan": _NAN,
        "==": "({0} <= {1} .and. {0} >= {1})",  # compilers warn of == between reals
        "&": ".and.",
        "|": ".or.",
        "!": ".not. ({})",
        "a list": "[{}]",
        "an item": "params({})",
        "a stored list": "lists({}:{})",
        "allocate": "allocate(lists({}))",
        "free and return": "res = {}",
        "=": "{} = {}",
        "early return": "res = {}\nreturn",
        "last return": "res = {}",
        "must hold": "if (.not. ({0})) return",
        "begin if": "if ({}) then",
        "or else": "else",
        "end if": "end if",
        "begin while": "do while ({})",
        "end while": "end do",
    }

    def source(self, listing: Listing) -> str:
        name = listing.main.name
        opening = [
            f"use, intrinsic :: ieee_arithmetic, only: {_FROM_IEEE}",
            "implicit none",
            "private",
            f"public :: {name}",
        ]
        opening += ["integer, parameter :: dp = kind(1.0d0)", *(_INTERFACE.split("\n") if listing.inner else [])]
        module = "\n".join(
            [f"module {name}_module", *(part for line in opening for part in self.wrapped(INDENT + line))]
        )
        functions = [self.main(listing), *self.helpers(listing)]
        return "\n\n".join([self.header(listing), module, "contains", *functions, f"end module {name}_module"]) + "\n"

    def number(self, value: float) -> str:
        return f"{value!r}_dp"

    def filled(self, offset: int, items: list[str]) -> list[str]:
        return [f"lists({offset + 1}:{offset + len(items)}) = [{', '.join(items)}]"]

    def wrapped(self, line: str) -> list[str]:
        lines = super().wrapped(line)
        if len(lines) - 1 > _CONTINUATION_LINES:
            raise TooLargeError(
                f"The Fortran statement that begins {lines[0].strip()[:40]!r} would have {len(lines) - 1} continuation "
                f"lines, and the language allows {_CONTINUATION_LINES}. Give some parameters values with subs."
            )
        return lines

    def framed(self, definition: Definition) -> list[str]:
        kinds = {"f": "procedure(real_function) :: f", "params": "real(dp), intent(in) :: params(:)"}
        special = [name for name in definition.arguments if name in kinds and not definition.is_main]
        lines = _declared("real(dp), intent(in)", [name for name in definition.arguments if name not in special])
        lines += [*map(kinds.__getitem__, special), *_declared("real(dp)", ["res", *definition.variables])]
        lines += ["real(dp), allocatable :: lists(:)"] if definition.stored else []
        lines += [f"associate (unused => {name}); end associate" for name in definition.unused]
        lines += [f"res = {_NAN}"] if definition.is_main else []
        # An integrand may itself hold an integral.
        prefix = "elemental" if definition.is_main else "pure recursive" if special else "pure"
        opening = f"{prefix} function {definition.name}({', '.join(definition.arguments)}) result(res)"
        return [opening, *(INDENT + line for line in lines), *definition.body, f"end function {definition.name}"]


def _declared(kind: str, names: list[str]) -> list[str]:
    starts = range(0, len(names), _NAMES_IN_DECLARATION)
    return [f"{kind} :: {', '.join(names[start : start + _NAMES_IN_DECLARATION])}" for start in starts]
