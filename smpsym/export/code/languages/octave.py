"""Octave, in the part that it shares with MATLAB."""

import ast
from typing import ClassVar

from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.translated import COMMON, INDENT, Definition, Translated

_WORDS = """break case catch classdef continue do else elseif end endfor endfunction endif endswitch endwhile for
function global if otherwise parfor persistent return spmd switch try until unwind_protect while nargin nargout varargin
varargout res blank at_point error min max gammaln zeros size arrayfun double numel sum eye diag log2
end_try_catch end_unwind_protect unwind_protect_cleanup endparfor endspmd endclassdef endmethods endproperties endevents
endenumeration endarguments"""

_WHERE = """\
function res = where(condition, a, b)
    if condition
        res = a;
    else
        res = b;
    end
end"""

_MARKOV_CHAIN = """\
% The mean weight of a Markov chain's state at t, or its integral up to t. `moves` lists source,
% target and rate in turn. Squaring with rows kept at sum 1 lets small values keep their digits.
function res = markov_chain(t, integrated, start, weights, moves)
    n = numel(start);
    a = zeros(n + 1);
    a(moves(1:3:end) + (n + 1) * (moves(2:3:end) - 1)) = moves(3:3:end) * t;
    leaving = sum(a, 2);
    a = a + diag(max(leaving) - leaving);
    a(1:n, n + 1) = weights * t;
    [~, squarings] = log2(max(leaving));
    squarings = max(0, squarings + 1);
    a = a * 0.5^squarings;
    term = eye(n + 1);
    total = term;
    for k = 1:n + 20
        term = term * a / k;
        total = total + term;
    end
    for k = 0:squarings
        if k > 0
            total = total * total;
        end
        total(1:n, :) = total(1:n, :) ./ sum(total(1:n, 1:n), 2);
        total(n + 1, n + 1) = 1;
    end
    if integrated
        res = start * total(1:n, n + 1);
    else
        res = start * total(1:n, 1:n) * weights(:);
    end
end"""


class Octave(Translated):
    comment = "%"
    words = frozenset(_WORDS.split())
    failure = "Arrays are broadcast. Invalid arguments raise an error; NaN says that double precision is not enough."
    continuation = " ..."
    own_routines: ClassVar = {"where": _WHERE, "markov_chain": _MARKOV_CHAIN}
    forms: ClassVar = COMMON | {
        "lgamma": "gammaln({})",
        "erfinv": "erfinv({})",
        "minimum": "min({}, {})",
        "maximum": "max({}, {})",
        "isfinite": "isfinite({})",
        "isnan": "isnan({})",
        "inf": "Inf",
        "nan": "NaN",
        "**": "^",
        "&": "&&",
        "|": "||",
        "!": "~({})",
        "a list": "[{}]",
        "an item": "params({})",
        "=": "{} = {};",
        "early return": "res = {};\nreturn",
        "last return": "res = {};",
        "must hold": "if ~({0})\n    error('The model needs {1}.');\nend",
        "begin if": "if {}",
        "or else": "else",
        "end if": "end",
        "begin while": "while {}",
        "end while": "end",
    }

    def source(self, listing: Listing) -> str:
        name, arguments = listing.main.name, listing.main.arguments
        blank = f"blank = zeros(size({' + '.join(arguments) or 0}));"
        spread = ", ".join(f"double({argument}) + blank" for argument in arguments)
        body = [blank, f"res = arrayfun(@at_point, {spread});"] if arguments else ["res = at_point();"]
        lines = [f"function res = {name}({', '.join(arguments)})", *(INDENT + line for line in body), "end"]
        front = "\n".join(part for line in lines for part in self.wrapped(line))
        return "\n\n".join([self.header(listing), front, self.main(listing), *self.helpers(listing)]) + "\n"

    def call(self, node: ast.Call) -> str:
        if ast.unparse(node.func) in ("integrate", "find_root"):
            handle = ast.Name(f"@{ast.unparse(node.args[0])}")
            node = ast.Call(node.func, [handle, *node.args[1:]], [])
        return super().call(node)

    def framed(self, definition: Definition) -> list[str]:
        name = "at_point" if definition.is_main else definition.name
        return [f"function res = {name}({', '.join(definition.arguments)})", *definition.body, "end"]
