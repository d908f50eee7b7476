"""Simplification and equality.

An expression is read as a polynomial in operators that do not commute. Names are expanded by
`expansion_of`, like terms collect, and names are put back by `NAMES`. The rules for adjoints and
duals (K* = T, K' = P, (A B)* = B* A*, A** = A) are applied as soon as one is taken.
"""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

from .base import Operator, are_equal, simplified
from .comparison import are_same, defines_equality, key_of
from .expressions import Composite, Identity, OnDensities, Power, Product, Sum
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
_HIGHEST_EXPANDED_POWER = 10  # of a sum
_LARGEST_LOGARITHM = 600  # of a coefficient; floating point overflows at 709
_SAME_COEFFICIENT = 1e-12  # relative difference
_CANCELLED = 1e-14  # a sum of coefficients this much smaller than its terms is zero


def _is_reversible(operator: Operator, kind: type[Transfer]) -> bool:
    return isinstance(operator, kind) and operator.process.reversible


def expansion_of(A: Operator) -> Operator | None:
    """Return the expression that replaces an operator in the normal form, if there is one."""
    if isinstance(A, Defined):  # F = K T,  B = T K,  L = I - K
        return A.definition
    if _is_reversible(A, Reweighted):  # T = K at equilibrium, and so F = K^2
        return A.adjoint
    if isinstance(A, OnDensities) and _is_reversible(A.inner, Koopman):  # likewise P* = P
        return A.adjoint
    return None


NAMES: dict[tuple[type, type], type[Defined]] = {
    (Koopman, Reweighted): ForwardBackward,
    (Reweighted, Koopman): BackwardForward,
}


@are_equal.register
def _have_one_polynomial(a: Operator, b: Operator) -> bool:
    """Say whether two expressions multiply out to the same polynomial."""
    if a is b:
        return True
    if type(a) is type(b) and defines_equality(a):
        return False  # a user's own __eq__ has passed the question on, and must not get it back
    algebra = Algebra(multiply_out=True)
    same_spaces = a.source == b.source and a.target == b.target
    return same_spaces and _close(algebra.read(a), algebra.read(b))


@simplified.register
def _shortest_form(operator: Operator) -> Operator:
    """Collect like terms with and without multiplying out, and return the shorter result."""
    forms = (Algebra(way).rewrite(operator) for way in (False, True))
    return min(forms, key=_size)


def multiplied_out(operator: Operator) -> Operator:
    """Return the expression as a sum of products."""
    return Algebra(multiply_out=True).rewrite(operator)


def _size(operator: Operator) -> int:
    return (sum(map(_size, operator.children)) if isinstance(operator, Composite) else 0) or 1


def _close(a: Polynomial, b: Polynomial) -> bool:
    return a.keys() == b.keys() and all(
        cmath.isclose(a[w], b[w], rel_tol=_SAME_COEFFICIENT) for w in a
    )


def _collect(terms: Iterable[tuple[Word, complex]]) -> Polynomial:
    total: Polynomial = {}
    for word, c in terms:
        old = total.get(word, 0)
        total[word] = 0 if abs(old + c) <= _CANCELLED * abs(c) else old + c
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
        if (expansion := expansion_of(operator)) is not None:
            return self.read(expansion)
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
        return {((self._leaf(operator), 1),): 1}

    def _multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return _collect((_join(v, w), c * d) for v, c in a.items() for w, d in b.items())

    def _raise(self, base: Polynomial, power: Power) -> Polynomial:
        n, (word, c) = power.exponent, next(iter(base.items()), ((), 0))
        if len(base) <= 1 and (
            abs(c) == 1 or not c or abs(n * cmath.log(c).real) < _LARGEST_LOGARITHM
        ):
            if len(word) <= 1:
                return _collect([(tuple((letter, m * n) for letter, m in word), c**n)])
            small = len(word) * n <= _LONGEST_WORD
        else:
            small = (
                self._multiply_out
                and n <= _HIGHEST_EXPANDED_POWER
                and len(base) ** n <= _MOST_TERMS
            )
        if not small:
            return {((self._bracket(base, power.base), n),): 1}
        result = base
        for _ in range(n - 1):
            result = self._multiply(result, base)
        return result

    def _letter(self, key: Hashable, operator: Operator, matches: Callable[[int], bool]) -> int:
        """Return the first letter of this key that matches, or a new one for the operator."""
        for letter in self._by_key[key]:
            if matches(letter):
                return letter
        self._by_key[key].append(len(self._letters))
        self._letters.append(operator)
        return len(self._letters) - 1

    def _leaf(self, leaf: Operator) -> int:
        return self._letter(key_of(leaf), leaf, lambda i: are_same(leaf, self._letters[i]))

    def _bracket(self, polynomial: Polynomial, model: Operator) -> int:
        key, written = frozenset(polynomial), self._write(polynomial, model)
        letter = self._letter(key, written, lambda i: _close(self._brackets[i], polynomial))
        self._brackets[letter] = polynomial
        return letter

    def _write(self, polynomial: Polynomial, model: Operator) -> Operator:
        terms = {word: (c, self._product(word, model)) for word, c in polynomial.items()}
        for word, (c, term) in list(terms.items()):  # c I - c K = c L
            if type(term) is Koopman and () in terms and cmath.isclose(terms[()][0], -c):
                terms[word] = terms.pop(())[0], Laplacian(term.process)
        kept = list(terms.values())
        if len(kept) == 1 and kept[0][0] == 1:
            return kept[0][1]
        return Sum(kept, model.source, model.target)

    def _product(self, word: Word, model: Operator) -> Operator:
        runs: list[tuple[Operator, int]] = []

        def push(operator: Operator, n: int) -> None:
            if (
                n
                and runs
                and isinstance(operator, Defined)
                and key_of(runs[-1][0]) == key_of(operator)
            ):
                n += runs.pop()[1]
            if n:
                runs.append((operator, n))

        for letter, n in word:
            operator = self._letters[letter]
            if runs and (name := _name_of_pair(runs[-1][0], operator)):
                previous, m = runs.pop()
                push(previous, m - 1)
                push(name, 1)
                n -= 1
            push(operator, n)
        factors = [operator if n == 1 else Power(operator, n) for operator, n in runs]
        if len(factors) > 1:
            return Product(factors)
        return factors[0] if factors else Identity(model.source)


def _name_of_pair(left: Operator, right: Operator) -> Operator | None:
    """Return F for K T and B for T K, if both factors belong to one process."""
    name = NAMES.get((type(left), type(right)))
    if name and isinstance(left, Transfer) and isinstance(right, Transfer):
        return name(left.process) if left.process == right.process else None
    return None
