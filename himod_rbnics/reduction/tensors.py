"""Nonlinear terms, sorted by how they can be reduced, and the tensor of the quadratic ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import STATE, TRIAL, Expr, add, symbol, symbols
from himod_rbnics.algebra.separation import separate
from himod_rbnics.forms.terms import Slot, Terms, decompose, polynomial_degree
from himod_rbnics.online.nonlinear import Tensor
from himod_rbnics.online.system import Stack


class SortedTerms(NamedTuple):
    """A form N(u; v) as -load(v) + operator(u, v) + quadratic(u; u, v) + rest(u; v).

    Attributes:
        quadratic: For each theta, a bilinear form whose coefficients are linear in the solution.
    """

    load: Terms
    operator: Terms
    quadratic: dict[Expr, Terms]
    rest: Terms


def sort_terms(terms: Terms) -> SortedTerms:
    """Split a nonlinear form by the degree of its terms in the solution."""
    tables: list[dict[Slot, list[Expr]]] = [defaultdict(list) for _ in range(4)]
    for slot, coefficient in terms.items():
        for monomial, rest in separate(coefficient, STATE).items():
            degree = polynomial_degree(monomial)
            if degree == 0:
                tables[0][slot].append(-rest)
            elif degree == 1 or (
                degree == 2 and not any(g.inseparable for g in decompose({0: rest}))
            ):
                first = symbols([monomial], STATE)[0]
                trial = symbol(first.data.name, TRIAL, first.data.orders)
                tables[degree][slot._replace(trial=trial)].append(rest * monomial / first)
            else:
                tables[3][slot].append(rest * monomial)
    load, operator, quadratic, other = ({s: add(parts) for s, parts in t.items()} for t in tables)
    return SortedTerms(load, operator, {g.theta: g.table for g in decompose(quadratic)}, other)


def project_quadratic(
    terms: Mapping[Expr, Callable[[np.ndarray], Any]],
    tests: Sequence[np.ndarray],
    vectors: np.ndarray,
) -> list[Tensor]:
    """The tensor of a quadratic term for each set of test vectors, all given as rows.

    Args:
        terms: For each theta, the assembly of the matrix B(w) for which the term is B(u) u.
        tests: The sets of test vectors.
        vectors: The liftings and the basis.
    """
    rows = np.concatenate(tests)
    tensor = np.zeros((len(terms), len(rows), len(vectors), len(vectors)))
    for slab, assemble in zip(tensor, terms.values(), strict=True):
        for k, vector in enumerate(vectors):
            slab[..., k] = rows @ (assemble(vector) @ vectors.T)
    tensor = (tensor + tensor.swapaxes(-1, -2)) / 2
    parts = np.split(tensor, np.cumsum([len(test) for test in tests])[:-1], axis=1)
    return [Tensor(Stack(tuple(terms), np.ascontiguousarray(part))) for part in parts]
