"""Arrays of nodes, so that code written for numpy's floats also builds its own graph."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from continuation.expressions.graph import Graph, Node, pruned
from continuation.expressions.tracing import UFUNCS

_OPERATIONS = UFUNCS | {"less": "<", "less_equal": "<=", "invert": "not"}
_OPERATIONS |= {f"{kind}_{name}": name for kind in ("logical", "bitwise") for name in ("and", "or")}


class NodeArray(np.ndarray):
    """It holds nodes and floats. A choice must be made by `np.where`, and not by a mask.

    Examples
    --------
    >>> x = node_array(Graph().state(2))
    >>> np.where(x < 0, 0.0, x).max(keepdims=True)[0].operation
    'max'
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        each = np.frompyfunc(
            partial(_applied, _OPERATIONS[ufunc.__name__]), ufunc.nin, 1, identity=None
        )
        kept = {key: options[key] for key in ("axis", "keepdims") if key in options}
        found = node_array(getattr(each, method)(*map(np.asarray, inputs), **kept))
        for target in options.get("out", ()):
            target[...], found = found, target
        return found

    def __array_function__(self, function: Callable[..., Any], *rest: Any) -> Any:
        if function is np.where:
            choose = np.frompyfunc(partial(_applied, "where"), 3, 1)
            return node_array(choose(*map(np.asarray, rest[1])))
        found = super().__array_function__(function, *rest)
        return node_array(found) if isinstance(found, np.ndarray) else found


def node_array(entries: Any) -> NodeArray:
    return np.asarray(entries, dtype=object).view(NodeArray)


def _applied(operation: str, *operands: Node | float) -> Node | float:
    """Numbers stay floats, since an operation on those alone has no graph."""
    graph = next((x.graph for x in operands if isinstance(x, Node)), None) or Graph()
    node = pruned(operation, tuple(map(graph.node, operands)))
    return node if node.value is None else node.value
