"""Dictionaries: families of basis functions that adapt to the domain of a process."""

from __future__ import annotations

import hashlib
import inspect
import math
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache

from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, whole_number
from ..spaces.callables import listed_formulas
from ..spaces.domains import Array, Axis, Domain, as_domain, same_domain
from ..spaces.families import Family, Functions, Joined, family_of
from ..spaces.functions import FunctionLike, as_function
from ..spaces.mesh import COMPARISON_PROBES, Breakpoints, Mesh
from ..spaces.partitions import Cells, Lattice
from ..spaces.piecewise import Steps
from ..spaces.points import probes
from .basis_functions import TensorProductBasis
from .user_basis import CheckedHook, UserBasis, as_table, independent_copy, state_key

_CACHED_FAMILIES = 64  # more dictionaries than one comparison is likely to use


class Dictionary:
    """The functions on which an operator is projected.

    ``a + b`` joins two dictionaries, and ``a * b`` is their tensor product, for a `Box`.

    Parameters
    ----------
    functions : callable or sequence of callables
        One callable that maps m points to an array of shape ``(m, n)``, or n callables. They
        receive points in the user's own units. Only a subclass may omit this argument. sympy
        expressions may stand for the callables.
    breakpoints : sequence of float, optional
        Points where a function has a kink or a jump; on a `Box`, one list for each axis. Quadrature
        panels and the cells of the fast path end there. Jumps are also detected automatically.

    Notes
    -----
    For functions that depend on the domain, write a subclass. It overrides `evaluate`, and also
    `breakpoints` if the functions are not smooth. It need not call ``super().__init__``, and may be
    a dataclass. Each use works on a copy of the instance, so changing an attribute affects later
    results only.

    Examples
    --------
    >>> basis = to.Dictionary(lambda x: np.column_stack([x, x**2])) + to.Indicators(2)
    >>> basis.on(to.Interval(0, 4))(3.0)
    array([3., 9., 0., 1.])

    A subclass with a kink in the middle of any interval:

    >>> class Vee(to.Dictionary):
    ...     def evaluate(self, x, domain):
    ...         return np.column_stack([np.ones(len(x)), np.abs(x - (domain.a + domain.b) / 2)])
    ...
    ...     def breakpoints(self, domain):
    ...         return [(domain.a + domain.b) / 2]
    >>> Vee().on(to.Interval(0, 4))(0.5)
    array([1. , 1.5])
    """

    # The constructor's arguments. A subclass may never call it.
    _definition: tuple[Callable[..., ArrayLike] | tuple[FunctionLike, ...], Breakpoints] | None = (
        None
    )

    def __init__(
        self,
        functions: Callable[..., ArrayLike] | Sequence[FunctionLike] | None = None,
        breakpoints: Breakpoints = (),
    ) -> None:
        if functions is None and type(self) is not Dictionary:
            self._definition = (), independent_copy(breakpoints)
        elif formulas := listed_formulas(functions):
            self._definition = formulas, independent_copy(breakpoints)
        elif callable(functions):
            self._definition = functions, independent_copy(breakpoints)
        elif isinstance(functions, Sequence) and len(functions):
            self._definition = tuple(functions), independent_copy(breakpoints)
        else:
            raise InputError(f"Dictionary takes a callable or a list of them, not {functions!r}.")

    def evaluate(self, x: Array, domain: Domain) -> Array:
        """Evaluate every function at m points.

        A subclass overrides this method to define its functions. It then receives an array of
        floats with no missing values, in which angles are wrapped into their circle.

        Parameters
        ----------
        x : ndarray
            The points, of shape ``(m,)``, or ``(m, d)`` on a box.
        domain : Domain
            The domain of the process. For a factor of a tensor product, it is that factor's axis.

        Returns
        -------
        ndarray
            The real values of the n functions, of shape ``(m, n)``.

        Examples
        --------
        >>> to.Monomials(3).evaluate(np.array([0.0, 3.0]), to.Interval(0, 4))
        array([[ 1.  , -1.  ,  1.  ],
               [ 1.  ,  0.5 ,  0.25]])
        """
        return self._inherited_family(as_domain(domain))(x)

    def breakpoints(self, domain: Domain) -> Breakpoints:
        """Return the points where quadrature panels must end, such as kinks and jumps.

        A subclass overrides this method if its functions are not smooth. Its result may be in any
        order, and may include the ends of the domain.

        Parameters
        ----------
        domain : Domain
            The domain of the process. For a factor of a tensor product, it is that factor's axis.

        Returns
        -------
        array_like or sequence of array_like
            The points; on a `Box`, one list for each axis.

        Examples
        --------
        >>> to.BSplines(5, degree=1).breakpoints(to.Interval(0, 4))
        array([1., 2., 3.])
        """
        domain = as_domain(domain)
        functions, declared = self._definition or ((), ())
        if (
            functions == ()
            and not isinstance(self, SizedDictionary)
            and _overrides(self, "evaluate")
        ):
            mesh = Mesh.of(domain, declared)
        else:
            mesh = self._inherited_family(domain).mesh
        per_axis = tuple(cuts.copy() for cuts in mesh.breakpoints)
        return per_axis if domain.dimension > 1 else per_axis[0]

    def on(self, domain: Domain) -> Functions:
        """Return the functions of this dictionary on a domain.

        Parameters
        ----------
        domain : Domain
            The domain to which the functions adapt.

        Returns
        -------
        Functions
            The family, which can be called and indexed.
        """
        return bind(self, as_domain(domain)).front

    def _inherited_family(self, domain: Domain) -> Family:
        """Return the family that ignores overridden hooks, so that they may call ``super()``."""
        return self._build(domain) if _has_hooks(self) else bind(self, domain)

    def _build(self, domain: Domain) -> Family:
        functions, breakpoints = self._definition or ((), ())
        if not callable(functions):
            if not functions:
                raise InputError(
                    f"{type(self).__name__} defines no functions. A subclass of Dictionary needs a "
                    "method evaluate(self, x, domain) that returns an array of shape (m, n)."
                )
            functions = Joined(tuple(as_function(f, domain) for f in functions)).evaluate
        return UserBasis(as_table(functions, domain), domain, breakpoints)

    def __add__(self, other: Dictionary) -> Dictionary:
        return _Union(self, other) if isinstance(other, Dictionary) else NotImplemented

    def __mul__(self, other: Dictionary) -> Dictionary:
        if not isinstance(other, Dictionary):
            return NotImplemented
        parts = [p for d in (self, other) for p in (d.parts if isinstance(d, _Product) else [d])]
        limits.check_dictionary(math.prod(p.n for p in parts if isinstance(p, SizedDictionary)))
        return _Product(tuple(parts))

    def __repr__(self) -> str:
        if type(self) is Dictionary and self._definition:
            return f"Dictionary({getattr(self._definition[0], '__name__', '...')})"
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        listed = ", ".join(f"{name}={reprlib.repr(value)}" for name, value in public.items())
        return f"{type(self).__name__}({listed})"


def _overrides(dictionary: Dictionary, hook: str) -> bool:
    return getattr(getattr(dictionary, hook), "__func__", None) is not getattr(Dictionary, hook)


def _has_hooks(dictionary: Dictionary) -> bool:
    return _overrides(dictionary, "evaluate") or _overrides(dictionary, "breakpoints")


def _build_family(dictionary: Dictionary, domain: Domain) -> Family:
    """Build the family from the public hooks, if a subclass overrides any."""
    if not _has_hooks(dictionary):
        return dictionary._build(domain)
    name = type(dictionary).__name__
    for hook, arguments in ("evaluate", ("x", "domain")), ("breakpoints", ("domain",)):
        try:
            inspect.signature(getattr(dictionary, hook)).bind(*arguments)
        except TypeError:
            raise InputError(
                f"{name}.{hook} must be a method {hook}(self, {', '.join(arguments)})."
            ) from None
    table = CheckedHook(dictionary.evaluate, domain, name)
    return UserBasis(table, domain, dictionary.breakpoints(domain))


@lru_cache(maxsize=_CACHED_FAMILIES)
def _family(dictionary: Dictionary, domain: Domain) -> Family:
    # Processes cache moments by family, so equal dictionaries must give the same object.
    functions = _build_family(dictionary, domain)
    limits.check_dictionary(len(functions))
    return functions


def snapshot(dictionary: Dictionary, domain: Domain) -> Dictionary:
    """Return an immutable, hashable dictionary that has the same functions on this domain."""
    if isinstance(dictionary, _Union):
        return _Union(snapshot(dictionary.first, domain), snapshot(dictionary.second, domain))
    if isinstance(dictionary, _Product):
        axes = dictionary.axes(domain)
        return _Product(tuple(map(snapshot, dictionary.parts, axes)))
    is_built_in = type(dictionary).__module__.startswith(f"{__package__}.")
    return dictionary if is_built_in else _Snapshot(dictionary, domain)


class _Snapshot(Dictionary):
    """An instance of a user's subclass, as it was at one moment, on one domain.

    Snapshots are equal if the attributes, the breakpoints and the values at some points are. The
    last two reveal changes outside the instance, such as in a class attribute.
    """

    def __init__(self, dictionary: Dictionary, domain: Domain) -> None:
        self._original, self._domain = independent_copy(dictionary), domain
        # A second copy does the work, because evaluation may store things in the instance.
        working = independent_copy(dictionary)
        self._functions = _build_family(working, domain)
        values = self._functions.evaluate(probes(domain, COMPARISON_PROBES))
        cuts = working.breakpoints(domain) if _has_hooks(working) else ()
        self.key = (
            state_key(self._original),
            domain,
            hashlib.sha256(values.tobytes()).digest(),
            tuple(each.tobytes() for each in Mesh.of(domain, cuts).breakpoints),
        )

    def _build(self, domain: Domain) -> Family:
        return self._functions

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Snapshot) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __reduce__(self) -> tuple[type[_Snapshot], tuple[Dictionary, Domain]]:
        return _Snapshot, (self._original, self._domain)  # the key is valid in one process only

    def __repr__(self) -> str:
        return repr(self._original)


def bind(basis: object, domain: Domain) -> Family:
    """Return the family of a dictionary on a domain, or accept functions that are on it."""
    if isinstance(basis, Dictionary):
        return _family(snapshot(basis, domain), domain)
    if isinstance(basis, (Family, Functions)):
        same_domain(basis.domain, domain)
        return basis if isinstance(basis, Family) else family_of(basis)
    raise InputError(
        f"basis must be a dictionary such as Gaussians(20) or Dictionary(callable), not {basis!r}."
    )


@dataclass(frozen=True, repr=False)
class _Union(Dictionary):
    first: Dictionary
    second: Dictionary

    def _build(self, domain: Domain) -> Family:
        return Joined((bind(self.first, domain), bind(self.second, domain)))

    def __repr__(self) -> str:
        return f"{self.first!r} + {self.second!r}"


@dataclass(frozen=True, repr=False)
class _Product(Dictionary):
    parts: tuple[Dictionary, ...]

    def axes(self, domain: Domain) -> tuple[Axis, ...]:
        """Return the axis of each factor."""
        if len(self.parts) != domain.dimension:
            raise InputError(
                f"{self!r} has {len(self.parts)} factors, but {domain!r} has dimension "
                f"{domain.dimension}. Give one factor for each axis."
            )
        return domain.factors

    def _build(self, domain: Domain) -> Family:
        families = tuple(map(bind, self.parts, self.axes(domain)))
        partitions = (f.partition for f in families if isinstance(f, Steps))
        cells = tuple(each for each in partitions if isinstance(each, Cells))
        if len(cells) == len(families):
            return Steps(Lattice(cells))
        return TensorProductBasis(families)

    def __repr__(self) -> str:
        return " * ".join(f"({p!r})" if isinstance(p, _Union) else repr(p) for p in self.parts)


@dataclass(frozen=True, repr=False)
class SizedDictionary(Dictionary):
    """A dictionary of n functions on an interval or a circle."""

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number(self.n, "The number of functions"))
        limits.check_dictionary(self.n)

    def __len__(self) -> int:
        return self.n

    def _along(self, axis: Axis) -> Family:
        raise NotImplementedError

    def _build(self, domain: Domain) -> Family:
        if not isinstance(domain, Axis):
            raise InputError(
                f"{self!r} is for one axis, but the domain is {domain!r}. Multiply one dictionary "
                f"for each axis, as in {self!r} * {self!r}."
            )
        return self._along(domain)

    def __repr__(self) -> str:
        options = [(field.name, getattr(self, field.name)) for field in fields(self)[1:]]
        given = "".join(f", {name}={value:g}" for name, value in options if value is not None)
        return f"{type(self).__name__}({self.n}{given})"
