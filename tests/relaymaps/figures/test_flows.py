import numpy as np
import pytest
from matplotlib.figure import Figure

import continuation as ct
from relaymaps import SymmetricMap
from relaymaps.figures.orbits import PORTRAIT


def flows(**options):
    point = ct.follow(SymmetricMap(3), {"Omega": 14, "Q": 1.5}, {"Omega": (14, 14.1)}).points[0]
    ax = Figure().subplots()
    PORTRAIT.draw(ax, point, "black", options)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    return point, {label: xy for label, xy in lines.items() if label.startswith("flow")}


def test_each_flow_goes_from_a_switch_to_its_rest_point():
    point, lines = flows()
    switch = np.array([point.observables["x_H"], point.observables["y_H"]])
    for sign, label in ((1, "flow at input +1"), (-1, "flow at input −1")):
        assert lines[label][0] == pytest.approx(sign * switch)
        assert lines[label][-1] == pytest.approx([0, sign], abs=0.02)
    assert flows(flows=0)[1] == {}
