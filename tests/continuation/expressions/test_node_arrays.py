import numpy as np
import pytest

from continuation.expressions.graph import Graph
from continuation.expressions.node_arrays import node_array
from continuation.expressions.program import Program


def reflected(x):
    rest = np.zeros_like(x, shape=(2, 3))
    rest[:, :2] = x.reshape(2, 2)
    rest -= np.where(rest[:1] < 0, 1.0, np.sqrt(np.abs(rest).sum(axis=0)))
    is_small = ~(np.abs(rest) <= 0.5).all(axis=1, keepdims=True) | (rest < -1).any(axis=0)
    return np.concatenate([np.where(is_small, rest, 2 * rest).ravel(), rest.max(axis=1)])


def test_code_for_arrays_builds_its_own_graph():
    graph = Graph()
    outputs = list(map(graph.node, reflected(node_array(graph.state(4)))))
    program = Program(graph, 4, [], outputs)
    for x in np.random.default_rng(0).normal(size=(50, 4)):
        assert program.step(x.tolist(), []) == pytest.approx(reflected(x), rel=1e-15)


def test_a_zero_entry_costs_no_operation():
    x = node_array(Graph().state(2))
    assert (np.eye(2) * x).sum(axis=1).tolist() == x.tolist()
