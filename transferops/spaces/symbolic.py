"""sympy expressions as NumPy callables. sympy is imported only if the user has done so."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .domains import Array, Domain
from .points import probes

if TYPE_CHECKING:
    from sympy import Basic, Symbol

_POINT_NAMES, _AXIS_NAMES = "xy", "xyz"


def is_symbolic(value: object) -> bool:
    """Return whether a value is a sympy object, or a sympy function such as ``sympy.exp``."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, (sympy.Basic, sympy.FunctionClass))


def listed_formulas(value: object) -> tuple[Basic, ...]:
    """Return the formulas in a sympy matrix, tuple or expression, and none for any other value."""
    sympy = sys.modules.get("sympy")
    if sympy is None:
        return ()
    if isinstance(value, sympy.Lambda):
        return tuple(sympy.Lambda(value.signature, each) for each in listed_formulas(value.expr))
    if isinstance(value, (sympy.MatrixBase, sympy.Tuple)):
        return tuple(value)
    return (value,) if is_symbolic(value) else ()


def to_number(value: Basic | complex) -> complex:
    """Return a number or a truth value, of sympy or of Python, as a complex number."""
    return complex(bool(value) if getattr(value, "is_Boolean", False) else value)


class Lambdified:
    """An expression as a function of points, with one variable for each coordinate of each."""

    def __init__(self, expression: Basic, variables: Sequence[Symbol], domain: Domain) -> None:
        import sympy

        self._dimension = domain.dimension
        trial = np.split(probes(domain, 2 * len(variables)), len(variables) // domain.dimension)
        for modules in (["scipy", "numpy"], "mpmath"):  # mpmath is slow, but knows more functions
            try:
                call = sympy.lambdify(variables, expression, modules)
                self._call = _elementwise(call) if modules == "mpmath" else call
                self(*trial)
                return
            except Exception as error:
                cause = error
        raise InputError(
            f"The sympy expression {expression} cannot be evaluated as a number ({cause!r}). "
            "Write it with functions that SciPy or mpmath has."
        ) from cause

    def __call__(self, *points: Array) -> Array:
        arrays = [np.asarray(x, dtype=float) for x in points]
        if self._dimension > 1:
            arrays = [x[..., i] for x in arrays for i in range(self._dimension)]
        with np.errstate(all="ignore"):  # a Piecewise evaluates every branch everywhere
            values = np.asarray(self._call(*arrays))
        values = values.astype(complex if np.iscomplexobj(values) else float)
        # Some of SciPy's special functions have a complex type also for real results.
        return values if np.any(values.imag) else values.real


def _elementwise(call: Callable[..., complex]) -> Callable[..., Array]:
    return np.vectorize(lambda *numbers: call(*map(float, numbers)), otypes=[complex])


def from_sympy(f: Basic, domain: Domain, arguments: int) -> Lambdified | complex:
    """Return a sympy object as a function of `arguments` points, or as a number."""
    import sympy
    from sympy.logic.boolalg import Boolean

    count = arguments * domain.dimension
    if isinstance(f, sympy.FunctionClass):
        if count not in f.nargs:
            raise InputError(f"sympy's {f} does not take {count} arguments. Pass an expression.")
        dummies = sympy.symbols(f"t:{count}", real=True)
        f = sympy.Lambda(dummies, f(*dummies))
    if isinstance(f, sympy.Lambda):
        variables, f = list(f.variables), f.expr
        if len(variables) != count:
            raise InputError(
                f"On {domain!r} this Lambda needs {count} variables, one for each coordinate of "
                f"each point, but it has {len(variables)}."
            )
    else:
        variables = _by_name(f, domain, arguments)
    if not isinstance(f, (sympy.Expr, Boolean)) or f.is_Matrix:
        raise InputError(f"A formula must give one number, but this sympy object is {f}.")
    if unknown := sorted(map(str, f.free_symbols - set(variables))):
        raise InputError(
            f"The sympy expression has the unknown symbols {', '.join(unknown)}. On {domain!r} "
            f"its variables are {', '.join(map(str, variables))}. Give parameters values with "
            ".subs, or name the variables with sympy.Lambda."
        )
    # Points are real, and sympy needs to know that to differentiate Abs, for example.
    real = [sympy.Dummy(str(each), real=True) for each in variables]
    call = Lambdified(f.subs(dict(zip(variables, real))).doit(), real, domain)
    return call if f.free_symbols else call(*[probes(domain, 1)[0]] * arguments).item()


def _by_name(expression: Basic, domain: Domain, arguments: int) -> list[Symbol]:
    """Return the variables of a plain expression, in the order of the coordinates."""
    import sympy

    symbols, d = {str(each): each for each in expression.free_symbols}, domain.dimension
    if len(symbols) < len(expression.free_symbols):
        raise InputError(
            f"{expression} has two symbols of one name, with different assumptions. Use only one."
        )
    names = list(_POINT_NAMES[:arguments])
    if d > 1:
        names = [f"{name}{i + 1}" for name in names for i in range(d)]
        if arguments == 1 and d <= len(_AXIS_NAMES) and set(symbols) & set(_AXIS_NAMES):
            names = list(_AXIS_NAMES[:d])
    elif arguments == len(symbols) == 1:
        names = list(symbols)
    return [symbols.get(name, sympy.Symbol(name)) for name in names]


def traced(f: Callable[..., object], domain: Domain, arguments: int) -> Lambdified:
    """Call a Python function with symbols, and return the expression that it builds."""
    import sympy

    d = domain.dimension
    variables = [sympy.Dummy(real=True) for _ in range(arguments * d)]
    points = variables if d == 1 else np.reshape(np.array(variables, object), (arguments, d))
    return Lambdified(sympy.sympify(f(*points), strict=True), variables, domain)
