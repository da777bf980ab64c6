"""R, with its base packages alone."""

import textwrap
from typing import ClassVar

from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.translated import COMMON, INDENT, Definition, Translated

_WORDS = """if else repeat while function for in next break TRUE FALSE NULL NA NA_integer_ NA_real_ NA_character_
at_point local mapply isTRUE stop return min max pnorm pgamma"""

_MARKOV_CHAIN = """\
# The mean weight of a Markov chain's state at t, or its integral up to t. `moves` lists source,
# target and rate in turn. Squaring with rows kept at sum 1 lets small values keep their digits.
markov_chain <- function(t, integrated, start, weights, moves) {
    n <- length(start)
    moves <- matrix(moves, ncol = 3, byrow = TRUE)
    a <- matrix(0, n + 1, n + 1)
    a[moves[, 1:2, drop = FALSE]] <- moves[, 3] * t
    leaving <- rowSums(a)
    if (!all(is.finite(leaving))) return(NaN)
    diag(a) <- max(leaving) - leaving
    a[1:n, n + 1] <- weights * t
    squarings <- max(0, ceiling(log2(max(leaving))) + 1)
    a <- a * 0.5^squarings
    term <- power <- diag(n + 1)
    for (k in 1:(n + 20)) {
        term <- term %*% a / k
        power <- power + term
    }
    for (k in 0:squarings) {
        if (k > 0) power <- power %*% power
        power[1:n, ] <- power[1:n, ] / rowSums(power[1:n, 1:n, drop = FALSE])
        power[n + 1, n + 1] <- 1
    }
    sum(start * if (integrated > 0) power[1:n, n + 1] else power[1:n, 1:n] %*% weights)
}"""


class R(Translated):
    comment = "#"
    words = frozenset(_WORDS.split())
    failure = "Vectors are recycled. Invalid arguments raise an error; NaN says that double precision is not enough."
    own_routines: ClassVar = {"markov_chain": _MARKOV_CHAIN}
    # A comparison with NaN is NA, which `if` refuses; isTRUE makes it false, as it is elsewhere.
    forms: ClassVar = COMMON | {
        "erf": "(sign({0}) * stats::pgamma(({0})^2, 0.5))",
        "erfc": "(2 * stats::pnorm(-sqrt(2) * ({})))",
        "gamma_p": "stats::pgamma({1}, {0})",
        "gamma_q": "stats::pgamma({1}, {0}, lower.tail = FALSE)",
        "minimum": "min({}, {})",
        "maximum": "max({}, {})",
        "isfinite": "is.finite({})",
        "isnan": "is.na({})",
        "where": "(if (isTRUE({})) {} else {})",
        "inf": "Inf",
        "nan": "NaN",
        "**": "^",
        "&": "&&",
        "|": "||",
        "!": "!isTRUE({})",
        "a list": "c({})",
        "an item": "params[{}]",
        "=": "{} <- {}",
        "early return": "return({})",
        "last return": "{}",
        "must hold": 'if (!isTRUE({0})) stop("The model needs {1}.")',
        "begin if": "if (isTRUE({})) {{",
        "or else": "} else {",
        "end if": "}",
        "begin while": "while (isTRUE({})) {{",
        "end while": "}",
    }

    def source(self, listing: Listing) -> str:
        arguments = ", ".join(listing.main.arguments)
        spread = f"as.numeric(mapply(at_point, {arguments}))" if arguments else "at_point()"
        front = "\n".join(self.wrapped(f"function({arguments}) {spread}"))
        inside = textwrap.indent("\n\n".join([*self.helpers(listing), self.main(listing), front]), INDENT)
        # The workspace is left out of the search for names, since this function or another may hide `c` or `sum` there.
        scope = "envir = base::new.env(parent = base::baseenv())"
        return f"{self.header(listing)}\n\n{listing.main.name} <- local({{\n{inside}\n}}, {scope})\n"

    def framed(self, definition: Definition) -> list[str]:
        name = "at_point" if definition.is_main else definition.name
        return [f"{name} <- function({', '.join(definition.arguments)}) {{", *definition.body, "}"]
