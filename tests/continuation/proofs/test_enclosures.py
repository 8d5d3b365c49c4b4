from fractions import Fraction

import numpy as np
import pytest

import continuation as ct
from continuation.periodic.searching.box import checked_box
from continuation.proofs.enclosures import CycleEquations
from continuation.proofs.exact import Constant, ExactMap, NotProved, meaning
from continuation.proofs.intervals import Interval


def exact(equation, p=None, **options):
    return ExactMap(ct.Equations(["x"], [equation], **options), np.zeros(1), p or {}, {})


@pytest.mark.parametrize(
    "equation",
    [
        "x*exp(3*(1 - x) - y)",
        "sin(5*x*y) + cos(x)/(2 + y^2)",
        "1/x + tan(y)",
        "1 - 1.7*abs(x) + max(y, x^2)",
        "if(x < y, x^3, 2 - y)",
        "sqrt(max(x, 0)) + log(y)",
        "if(sqrt(x) > -1, y, -y)",
        "mod(3*x + y, 1) + floor(y)",
        "atan2(y, x) + hypot(x, y)",
        "x^y + cbrt(x) + asin(y)",
    ],
)
def test_an_affine_enclosure_holds_the_map(equation):
    map, random = ct.Equations(["x", "y"], [equation, "x"]), np.random.default_rng(0)
    centres, radii = random.uniform(-2, 2, (2000, 2)), 10 ** random.uniform(-6, 0.3, (2000, 2))
    limit = np.full(2, 50.0)
    with np.errstate(all="ignore"):
        (step,) = CycleEquations(ExactMap(map, np.zeros(2), {}, {})).steps
        found = step.affine(Interval.around(centres, radii), centres, Interval(-limit, limit))
    for _ in range(20):
        points = centres + radii * random.uniform(-1.5, 1.5, centres.shape).clip(-1, 1)
        images = map.as_program(centres[0], {}).steps(points.T, []).T
        moves = np.einsum("ijk,ik->ij", found.slopes, (points - centres)[found.boxes])
        holds = (np.abs(images[found.boxes] - found.values - moves) <= found.errors).all(axis=1)
        wanted = np.flatnonzero((np.abs(images) < limit).all(axis=1))
        assert np.isin(wanted, found.boxes[holds]).all()
    # Where the map is smooth, the error is of second order.
    assert np.median(found.errors[radii[found.boxes].max(axis=1) < 1e-4, 0]) < 1e-7


@pytest.mark.parametrize("period", [1, 2])
def test_a_contracted_box_keeps_the_cycles_of_all_its_parameters(period):
    """The logistic map's fixed point and 2-cycle have closed forms."""
    map, random = ct.Equations(["x"], ["r*x*(1 - x)"]), np.random.default_rng(0)
    r = random.uniform(3.05, 4, (500, 1))
    pair = (r + 1 + np.sqrt((r - 3) * (r + 1)) * [1, -1]) / (2 * r)
    cycles = pair if period == 2 else 1 - 1 / r
    radii = 10 ** random.uniform(-8, -0.5, (500, 1))
    x = cycles + radii * random.uniform(-1, 1, cycles.shape)
    centres = np.dstack([x, np.tile(r + radii * random.uniform(-1, 1, r.shape) / 100, period)])
    boxes = Interval.around(centres, radii[..., None] * [1, 0.01])
    with np.errstate(all="ignore"):
        equations = CycleEquations(ExactMap(map, np.zeros(1), {"r": 3}, {}, ["r"]))
        found = equations.contracted(boxes, checked_box(map, [(0, 1)], period))[..., 0]
    assert ((found.low <= cycles) & (cycles <= found.high)).all()
    assert np.median(found.radius / radii) < 0.02


def test_constants_are_not_rounded():
    map = exact("0.1 + 0.2 - 0.3 + a*2*pi/pi - 0.6", {"a": 0.3})
    assert map.steps[0][0].value == 0
    map = exact("0.30000000000000000001 - 0.3")
    assert map.graph.constants[map.steps[0][0]] == Constant(Fraction(1, 10**20))


def test_what_a_float_stands_for():
    assert meaning(0.3) == Constant(Fraction(3, 10))
    assert meaning(1 / 3) == Constant(Fraction(1, 3))
    assert meaning(2 * np.pi) == Constant(Fraction(2), 1)
    assert meaning(2**0.5) == Constant(Fraction("1.4142135623730951"))


def test_periodicity_is_read_from_the_formula_and_not_from_samples():
    assert exact("x + 0.3 + sin(2*pi*x)/7", angles={"x": 1}).periods == [Constant(Fraction(1))]
    with pytest.raises(NotProved, match="periodic"):
        exact("x + 0.3 + sin(6.28318530717959*x)/7", angles={"x": 1})
