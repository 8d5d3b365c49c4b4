"""Equations that are typed once, for each node of a ring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from continuation.expressions.formula import Formula
from continuation.expressions.parser import NODE, OVER_NODES, Tree
from continuation.support.errors import InputError
from continuation.support.names import respelt, spelt_out


class Ring:
    """`count` nodes, each with its own copy X_1, X_2, ... of every variable X."""

    def __init__(self, variables: Sequence[str], count: int) -> None:
        self.variables, self.count = tuple(variables), count
        # The variables, and whatever has been defined in terms of one node's.
        self._local = {spelt_out(name): name for name in variables}
        self._reductions: dict[Tree, Tree] = {}

    def names(self, name: str) -> list[str]:
        return [f"{name}_{node}" for node in range(1, self.count + 1)]

    def copies(self, tree: Tree) -> list[Tree]:
        """The expression at each node; or just once, if it is the same at all of them."""
        count = self.count if self._is_local(tree) else 1
        return [self._at(tree, node, count > 1) for node in range(count)]

    def named_copies(self, trees: Mapping[str, Tree]) -> dict[str, Tree]:
        """`copies` by name, of which each may use those before it. A variable has all of them."""
        found: dict[str, Tree] = {}
        for name, tree in trees.items():
            is_local = self._is_local(tree) or name in self.variables
            names = self.names(name) if is_local else [name]
            found |= dict(zip(names, cycle(self.copies(tree)), strict=False))
            if is_local:
                self._local[spelt_out(name)] = name
        return found

    def _is_local(self, tree: Tree) -> bool:
        if tree.operation in ("name", "lag", "neighbour"):
            return tree.leaf == NODE or spelt_out(str(tree.leaf)) in self._local
        return tree.operation not in OVER_NODES and any(map(self._is_local, tree.operands))

    def _at(self, tree: Tree, node: int, says_where: bool = True) -> Tree:
        operation, operands, leaf, text = tree
        if operation == "number":
            return tree
        if operation in OVER_NODES:
            if tree not in self._reductions:
                self._reductions[tree] = self._reduced(tree)
            return self._reductions[tree]
        if operation == "name" and leaf == NODE:
            return _number(node + 1)
        if operation == "neighbour":
            node = (node + int(operands[0].leaf)) % self.count
            operation, operands = "name", ()
        if operation in ("name", "lag") and (name := self._local.get(spelt_out(str(leaf)))):
            leaf = f"{name}_{node + 1}"
        parts = tuple([self._at(part, node, says_where) for part in operands])
        return Tree(operation, parts, leaf, f"{text} at node {node + 1}" if says_where else text)

    def _reduced(self, tree: Tree) -> Tree:
        terms, key = [self._at(tree.operands[0], node) for node in range(self.count)], tree.text
        if tree.operation == "sum":
            return Tree("shared", (_sum(terms),), key)
        mean = Tree("shared", (self._mean(terms),), f"mean in {key}")
        if tree.operation == "mean":
            return mean
        deviations = (Tree("+", (term, Tree("negate", (mean,)))) for term in terms)
        variance = self._mean([Tree("power", (item, _number(2))) for item in deviations])
        return Tree("shared", (Tree("sqrt", (variance,)),), key)

    def _mean(self, terms: Sequence[Tree]) -> Tree:
        return Tree("*", (_sum(terms), _number(self.count)), "/")

    def for_each_node(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A table by variable, in which X stands for each X_k that it does not name."""
        spelt = {respelt(name, self.variables) or name: value for name, value in given.items()}
        shared = [name for name in self.variables if name in spelt]
        spread = {copy: spelt[name] for name in shared for copy in self.names(name)}
        return spread | {name: value for name, value in spelt.items() if name not in shared}

    def spread(self, values: Any, what: str) -> Any:
        """A start or a box with one entry for each X, which may be a formula in i, by node."""
        if not isinstance(values, Mapping):
            listed = list(values) if isinstance(values, list | tuple | np.ndarray) else [values]
            if len(listed) != len(self.variables):
                return values
            values = dict(zip(self.variables, listed, strict=True))
        formulas = {v: _in_the_node(v, what) for v in values.values() if isinstance(v, str)}
        return {
            name: formulas[value]({NODE: float(name.rpartition("_")[2])})
            if isinstance(value, str) and name.rpartition("_")[2].isdecimal()
            else value
            for name, value in self.for_each_node(values).items()
        }


def _in_the_node(text: str, what: str) -> Formula:
    formula = Formula(text, f"In {what}")
    for name in set(formula.names) - {NODE}:
        raise InputError(
            f"In {what}, a formula may use the node's number {NODE}, but not {name!r}."
        )
    return formula


def _number(value: int) -> Tree:
    return Tree("number", leaf=float(value), text=str(value))


def _sum(terms: Sequence[Tree]) -> Tree:
    """By halves, so that rounding and the depth of the graph grow only like a logarithm."""
    half = len(terms) // 2
    return Tree("+", (_sum(terms[:half]), _sum(terms[half:]))) if half else terms[0]
