"""Committors and mean first passage times: linear equations for the Koopman operator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spaces.callables import is_symbolic
from ..spaces.domains import Array, Domain
from ..spaces.functions import Derived, Function, mesh_of, values_at
from ..spaces.mesh import Mesh, union
from ..spaces.piecewise import resolve
from ..spaces.points import columns, describe
from ..spaces.quadrature import Grid
from .markov_chain import MarkovChain, solve_absorbing

# A set of states: an interval, a box, a predicate, or the union of a list of these.
Region: TypeAlias = "Domain | Callable[..., ArrayLike] | list[Region]"


def indicator(region: Region, domain: Domain) -> Function:
    """Return the indicator of an interval, a box, a predicate, or a list of these."""
    if isinstance(region, Domain):
        if region.dimension != domain.dimension:
            raise InputError(f"The set {region!r} does not have the dimension of {domain!r}.")
        sides = list(zip(domain.factors, region.factors))

        def inside(points: Array) -> Array:
            tests = [
                (x - side.a) % axis.length <= side.length if axis.periodic else side.contains(x)
                for (axis, side), x in zip(sides, columns(points))
            ]
            return np.all(tests, axis=0) * 1.0

        ends = [np.clip(axis.wrap(np.array([s.a, s.b])), axis.a, axis.b) for axis, s in sides]
        mesh = Mesh.of(domain, ends, degree=0)
        return Derived(inside, domain, lambda: mesh)
    if isinstance(region, list) and region:
        parts = [indicator(part, domain) for part in region]
        return Derived(
            lambda x: np.max([values_at(part, x) for part in parts], axis=0),
            domain,
            lambda: union(mesh_of(part) for part in parts),
        )
    if isinstance(region, list) or not (callable(region) or is_symbolic(region)):
        raise InputError(
            f"A set is an Interval(a, b), a Box, a predicate or a list of these, not {region!r}."
        )
    test = Function(region, domain)
    return Derived(
        lambda x: (values_at(test, x) != 0) * 1.0,
        domain,
        lambda: replace(mesh_of(test), degree=0 if domain.dimension == 1 else None),
    )


def first_passage(
    chain_on: Callable[[Grid], MarkovChain],
    mesh: Mesh,
    boundary_values: list[tuple[Region, float]],
    cost: float,
) -> Function:
    """Solve u = cost + K u outside some sets, with a given boundary value on each of them."""
    domain = mesh.domain
    sets = [indicator(region, domain) for region, _ in boundary_values]
    values = np.array([value for _, value in boundary_values], dtype=float)

    def membership(points: Array) -> Array:
        return np.array([values_at(each, points) for each in sets])

    def solve(grid: Grid) -> Array:
        chain, member = chain_on(grid), membership(grid.points)
        if not member.any(axis=1).all():
            raise InputError(f"A set is empty, or lies outside {domain!r}. Give a wider one.")
        if member.sum(axis=0).max() > 1:
            where = describe(grid.points[member.sum(axis=0).argmax()])
            raise InputError(f"The two sets overlap, at x = {where}. They must be disjoint.")
        free = member.sum(axis=0) == 0
        for nodes in chain.closed_classes:
            if free[nodes].all():
                raise InputError(
                    f"A walk from x = {describe(grid.points[nodes[0]])} never reaches the sets, so "
                    "the result is undefined there. Add that part of the domain to a set."
                )
        u = values @ member
        if free.any():
            steps, exits = chain.matrix[np.ix_(free, free)], (chain.matrix @ ~free)[free]
            u[free] = solve_absorbing(steps, exits, cost + (chain.matrix @ u)[free, None])[:, 0]
        return (cost + chain.matrix @ u)[:, None]  # smooth across the sets' edges, unlike u

    mesh = union([mesh, *(mesh_of(each) for each in sets)])
    outside = resolve(mesh, solve, "The solution")[0]

    def evaluate(points: Array) -> Array:
        member = membership(points)
        smooth = np.clip(values_at(outside, points), cost, np.inf if cost else values.max())
        return np.where(member.any(axis=0), values[member.argmax(axis=0)], smooth)

    return Derived(evaluate, domain, lambda: mesh_of(outside))
