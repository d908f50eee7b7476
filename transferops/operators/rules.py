"""Simplification and equality.

An expression is read as a polynomial in operators that do not commute. Names are expanded by
`DEFINITIONS`, like terms collect, and names are put back by `NAMES`. The rules for adjoints and
duals (K* = T, K' = P, (A B)* = B* A*, A** = A) are applied as soon as one is taken.
"""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from .base import Operator
from .expressions import Identity, Lifted, Power, Product, Sum
from .transfer import (
    BackwardForward,
    Defined,
    ForwardBackward,
    Koopman,
    Laplacian,
    Reweighted,
    Transfer,
)

Word = tuple[tuple[int, int], ...]  # runs of (letter, exponent)
Polynomial = dict[Word, complex]

_MOST_TERMS = 2_000  # a product that would multiply out to more stays in brackets
_LONGEST_WORD = 4_000


def _reversible(operator: Operator, kind: type[Transfer]) -> bool:
    return isinstance(operator, kind) and operator._setting.reversible


DEFINITIONS: list[tuple[Callable[[Any], bool], Callable[[Any], Operator]]] = [
    # F = K T,  B = T K,  L = I - K
    (lambda A: isinstance(A, Defined), lambda A: A.definition),
    # T = K when reversible at equilibrium, and so F = K^2
    (lambda A: _reversible(A, Reweighted), lambda A: A.adjoint),
    # likewise P* = P
    (lambda A: type(A) is Lifted and _reversible(A.inner, Koopman), lambda A: A.adjoint),
]

NAMES: dict[tuple[type, type], type[Defined]] = {
    (Koopman, Reweighted): ForwardBackward,
    (Reweighted, Koopman): BackwardForward,
}


def equal(a: Operator, b: Operator) -> bool:
    """Say whether two expressions multiply out to the same polynomial."""
    if a is b:
        return True
    algebra = Algebra(multiply_out=True)
    same_spaces = a.source == b.source and a.target == b.target
    return same_spaces and _close(algebra.read(a), algebra.read(b))


def simplify(operator: Operator) -> Operator:
    """Collect like terms with and without multiplying out, and return the shorter result."""
    forms = (Algebra(way).rewrite(operator) for way in (False, True))
    return min(forms, key=_size)


def multiplied_out(operator: Operator) -> Operator:
    """Return the expression as a sum of products."""
    return Algebra(multiply_out=True).rewrite(operator)


def _size(operator: Operator) -> int:
    return sum(map(_size, operator._children)) or 1


def _close(a: Polynomial, b: Polynomial) -> bool:
    return a.keys() == b.keys() and all(cmath.isclose(a[w], b[w], rel_tol=1e-12) for w in a)


def _collect(terms: Iterable[tuple[Word, complex]]) -> Polynomial:
    total: Polynomial = {}
    for word, c in terms:
        old = total.get(word, 0)
        total[word] = 0 if abs(old + c) <= 1e-14 * abs(c) else old + c
    return {word: c for word, c in total.items() if c}


def _join(a: Word, b: Word) -> Word:
    if a and b and a[-1][0] == b[0][0]:
        return (*a[:-1], (b[0][0], a[-1][1] + b[0][1]), *b[1:])
    return a + b


class Algebra:
    """Polynomials whose letters are operators that cannot be expanded, or sums left in brackets."""

    def __init__(self, multiply_out: bool) -> None:
        self._multiply_out = multiply_out
        self._letters: list[Operator] = []
        self._by_key: dict[Hashable, list[int]] = defaultdict(list)
        self._brackets: dict[int, Polynomial] = {}
        self._read: dict[int, tuple[Operator, Polynomial]] = {}

    def rewrite(self, operator: Operator) -> Operator:
        """Read an expression and write it again."""
        return self._write(self.read(operator), operator)

    def read(self, operator: Operator) -> Polynomial:
        """Return the polynomial of an expression."""
        if id(operator) not in self._read:
            self._read[id(operator)] = operator, self._expand(operator)
        return self._read[id(operator)][1]

    def _expand(self, operator: Operator) -> Polynomial:
        for applies, replacement in DEFINITIONS:
            if applies(operator):
                return self.read(replacement(operator))
        if isinstance(operator, Identity):
            return {(): 1}
        if isinstance(operator, Sum):
            parts = [(c, self.read(term)) for c, term in operator.terms]
            return _collect((word, c * d) for c, part in parts for word, d in part.items())
        if isinstance(operator, Product):
            product: Polynomial = {(): 1}
            for factor in operator.factors:
                part = self.read(factor)
                many = len(product) > 1 and len(product) * len(part) > _MOST_TERMS
                if len(part) > 1 and (many or not self._multiply_out):
                    part = {((self._bracket(part, factor), 1),): 1}
                product = self._multiply(product, part)
            return product
        if isinstance(operator, Power):
            return self._raise(self.read(operator.base), operator)
        return {((self._letter(operator._key, operator, operator._same), 1),): 1}

    def _multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return _collect((_join(v, w), c * d) for v, c in a.items() for w, d in b.items())

    def _raise(self, base: Polynomial, power: Power) -> Polynomial:
        n, (word, c) = power.exponent, next(iter(base.items()), ((), 0))
        if len(base) <= 1 and (abs(c) == 1 or not c or abs(n * cmath.log(c).real) < 600):
            if len(word) <= 1:
                return _collect([(tuple((letter, m * n) for letter, m in word), c**n)])
            small = len(word) * n <= _LONGEST_WORD
        else:
            small = self._multiply_out and n <= 10 and len(base) ** n <= _MOST_TERMS
        if not small:
            return {((self._bracket(base, power.base), n),): 1}
        result = base
        for _ in range(n - 1):
            result = self._multiply(result, base)
        return result

    def _letter(self, key: Hashable, operator: Operator, same: Callable[[Any], bool]) -> int:
        for letter in self._by_key[key]:
            if same(self._brackets.get(letter) or self._letters[letter]):
                return letter
        self._by_key[key].append(len(self._letters))
        self._letters.append(operator)
        return len(self._letters) - 1

    def _bracket(self, polynomial: Polynomial, model: Operator) -> int:
        written = self._write(polynomial, model)
        letter = self._letter(frozenset(polynomial), written, lambda p: _close(p, polynomial))
        self._brackets[letter] = polynomial
        return letter

    def _write(self, polynomial: Polynomial, model: Operator) -> Operator:
        terms = {word: (c, self._product(word, model)) for word, c in polynomial.items()}
        for word, (c, term) in list(terms.items()):  # c I - c K = c L
            if type(term) is Koopman and () in terms and cmath.isclose(terms[()][0], -c):
                terms[word] = terms.pop(())[0], Laplacian._of(term._setting)
        kept = list(terms.values())
        if len(kept) == 1 and kept[0][0] == 1:
            return kept[0][1]
        return Sum(kept, model.source, model.target)

    def _product(self, word: Word, model: Operator) -> Operator:
        runs: list[tuple[Any, int]] = []

        def push(operator: Any, n: int) -> None:
            if n and runs and isinstance(operator, Defined) and runs[-1][0]._key == operator._key:
                n += runs.pop()[1]
            runs.extend([(operator, n)] if n else [])

        for letter, n in word:
            operator = self._letters[letter]
            name = NAMES.get((type(runs[-1][0]), type(operator))) if runs else None
            if name and runs[-1][0]._setting == operator._setting:
                previous, m = runs.pop()
                push(previous, m - 1)
                push(name._of(previous._setting), 1)
                n -= 1
            push(operator, n)
        factors = [operator if n == 1 else Power(operator, n) for operator, n in runs]
        if len(factors) > 1:
            return Product(factors)
        return factors[0] if factors else Identity(model.source)
