"""Simplification and equality.

An expression is read as a polynomial in operators that do not commute. Names are expanded by
`expansion_of`, like terms collect, and names are put back by `NAMES`. The rules for adjoints and
duals (K* = T, K' = P, (A B)* = B* A*, A** = A) are applied as soon as one is taken.

Inverses, real powers and exponentials are letters with other exponents: A^-1, A^0.5 and exp(A)^t.
So they cancel and combine by the same addition of exponents as whole powers.
"""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction

import numpy as np

from .base import GalerkinOperator, Operator, projection_of
from .dispatch import are_equal, simplified
from .expressions import (
    Composite,
    FunctionOf,
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    leaves,
    raised,
    written_size,
)
from .leaf_equality import are_same, defines_equality, key_of
from .scalar_functions import Exponential, RealPower, Reciprocal
from .spans import as_projection, span_of
from .transfer import (
    BackwardForward,
    Defined,
    ForwardBackward,
    Koopman,
    Laplacian,
    Reweighted,
    Transfer,
)
from .user_defined import has_user_defined

Word = tuple[tuple[int, complex], ...]  # runs of (letter, exponent)
Polynomial = dict[Word, complex]

_MOST_TERMS = 2_000  # a product that would multiply out to more stays in brackets
_LONGEST_WORD = 4_000
_HIGHEST_EXPANDED_POWER = 10  # of a sum
_LARGEST_LOGARITHM = 600  # of a coefficient; floating point overflows at 709
_SAME_COEFFICIENT = 1e-12  # relative difference
_CANCELLED = 1e-14  # a sum of coefficients this much smaller than its terms is zero
_LARGEST_DENOMINATOR = 10**6  # of the fractions that exponents are rounded to, if they are close
_SAME_MATRIX = 1e-9  # relative difference of two projections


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
    if a.source != b.source or a.target != b.target:
        return False
    algebra = Algebra(multiply_out=True)
    first, second = algebra.read(_cancelled(a)), algebra.read(_cancelled(b))
    return _close(first, second) or _have_one_matrix(a, b)


def _have_one_matrix(a: Operator, b: Operator) -> bool:
    """Compare expressions in functions of projections, which are evaluated and so have no rules."""
    both = Sum([(1, a), (-1, b)], a.source, a.target)
    originals = (leaf.original for leaf in leaves(both) if isinstance(leaf, GalerkinOperator))
    if not (span_of(both) and any(isinstance(A, FunctionOf) and span_of(A) for A in originals)):
        return False
    size, difference = (
        np.linalg.norm(projection_of(A).problem.core) for A in map(as_projection, (a, both)) if A
    )
    return bool(difference <= _SAME_MATRIX * size)


@simplified.register
def _shortest_form(operator: Operator) -> Operator:
    """Collect like terms with and without multiplying out, and return the shorter result."""
    operator = _cancelled(operator)
    forms = (Algebra(way).rewrite(operator) for way in (False, True))
    return min(forms, key=written_size)


def _cancelled(operator: Operator) -> Operator:
    """Let sums cancel against their inverses and roots, before they are multiplied out."""
    if isinstance(operator, Composite) and operator.has_function:
        return Algebra(multiply_out=False).rewrite(operator)
    return operator


def multiplied_out(operator: Operator) -> Operator:
    """Return the expression as a sum of products."""
    return Algebra(multiply_out=True).rewrite(operator)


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


def _ratio(a: Polynomial, b: Polynomial) -> complex | None:
    """Return the number c with a = c b, if there is one. Both have the same words."""
    c = next((a[word] / b[word] for word in a), 1)
    return _tidy(c) if _close(a, {word: c * d for word, d in b.items()}) else None


def _tidy(x: complex) -> complex:
    """Remove the rounding from an exponent, so that 0.1 + 0.2 is the same as 0.3."""
    if isinstance(x, int):
        return x
    if x.imag:
        return complex(_tidy(x.real), _tidy(x.imag))
    near = Fraction(x.real).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(near - x.real) > _CANCELLED * abs(x):
        return x.real
    return int(near) if near.denominator == 1 else float(near)


def _join(a: Word, b: Word) -> Word:
    while a and b and a[-1][0] == b[0][0]:
        (letter, m), n = a[-1], b[0][1]
        a, b = a[:-1], b[1:]
        if m + n and (isinstance(m + n, int) or abs(m + n) > _CANCELLED * abs(n)):
            return (*a, (letter, _tidy(m + n)), *b)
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
                    part = self._as_letter(part, factor)
                product = self._multiply(product, part)
            return product
        if isinstance(operator, Power):
            return self._raise(self.read(operator.base), operator)
        if isinstance(operator, FunctionOf):
            return self._function(self.read(operator.base), operator)
        return {((self._leaf(operator), 1),): 1}

    def _function(self, base: Polynomial, node: FunctionOf) -> Polynomial:
        f = node.function
        if isinstance(f, (Reciprocal, RealPower)):
            return self._real_power(base, node.base, f.exponent)
        if base.keys() <= {()}:  # a multiple of the identity
            return _collect([((), f(np.array([base.get((), 0.0)])).item())])
        is_exponential = isinstance(f, Exponential)

        def matches(letter: int) -> bool:
            c = _ratio(base, self._brackets[letter])
            return c is not None and (is_exponential or c == 1)

        written = FunctionOf(self._write(base, node.base), f)
        letter = self._letter((f, frozenset(base)), written, matches)
        return {((letter, _ratio(base, self._brackets.setdefault(letter, base)) or 1),): 1}

    def _real_power(self, base: Polynomial, model: Operator, p: float) -> Polynomial:
        if not base:
            return base
        word, c = next(iter(base.items()))
        if len(base) > 1 or not self._distributes(word, c, p):
            ((word, c),) = self._as_letter(base, model, positive=p != -1).items()
        return {tuple((letter, _tidy(n * p)) for letter, n in reversed(word)): c**p}

    def _distributes(self, word: Word, c: complex, p: float) -> bool:
        """Say whether a power of a product is the reversed product of the powers."""
        letters = [self._letters[letter] for letter, _ in word]
        if p == -1:  # the factors of an invertible product are invertible, except for shifts
            return len(word) == 1 or not any(map(has_user_defined, letters))
        if c.imag or c.real < 0 or len(word) > 1:
            return False
        # The root of A^2 is not A, unless A is positive.
        return all(
            not n.imag and (A.is_positive or (n.real % 2 != 0 and A.is_self_adjoint))
            for A, (_, n) in zip(letters, word)
        )

    def _as_letter(self, part: Polynomial, model: Operator, positive: bool = False) -> Polynomial:
        """Put a polynomial in brackets, if possible as a multiple of one that is there already."""
        for letter in self._by_key[frozenset(part)]:
            c = _ratio(part, self._brackets[letter])
            if c is not None and (not positive or (not c.imag and c.real > 0)):
                return {((letter, 1),): c}
        return {((self._bracket(part, model), 1),): 1}

    def _multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return _collect((_join(v, w), c * d) for v, c in a.items() for w, d in b.items())

    def _raise(self, base: Polynomial, power: Power) -> Polynomial:
        n, (word, c) = power.exponent, next(iter(base.items()), ((), 0))
        if len(base) <= 1 and (
            abs(c) == 1 or not c or abs(n * cmath.log(c).real) < _LARGEST_LOGARITHM
        ):
            if len(word) <= 1:
                return _collect([(tuple((letter, _tidy(m * n)) for letter, m in word), c**n)])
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
        runs: list[tuple[Operator, complex]] = []

        def push(operator: Operator, n: complex) -> None:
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
            is_whole = bool(runs) and all(isinstance(m, int) and m > 0 for m in (runs[-1][1], n))
            if is_whole and (name := _name_of_pair(runs[-1][0], operator)):
                previous, m = runs.pop()
                push(previous, m - 1)
                push(name, 1)
                n -= 1
            push(operator, n)
        factors = [_run(operator, n) for operator, n in runs]
        if len(factors) > 1:
            return Product(factors)
        return factors[0] if factors else Identity(model.source)


def _run(letter: Operator, n: complex) -> Operator:
    if n != 1 and isinstance(letter, FunctionOf) and isinstance(letter.function, Exponential):
        return FunctionOf(n * letter.base, letter.function)
    return raised(letter, n.real)


def _name_of_pair(left: Operator, right: Operator) -> Operator | None:
    """Return F for K T and B for T K, if both factors belong to one process."""
    name = NAMES.get((type(left), type(right)))
    if name and isinstance(left, Transfer) and isinstance(right, Transfer):
        return name(left.process) if left.process == right.process else None
    return None
