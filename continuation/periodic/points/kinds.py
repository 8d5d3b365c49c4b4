"""The kinds of special point. To add one, add an entry to KINDS."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.maps.scales import SHARE
from continuation.periodic.points import codim2, forms
from continuation.periodic.points.branch_points import is_mirrored, vertical_branches
from continuation.periodic.points.forms import NormalForm
from continuation.periodic.systems.bifurcations import bilinear
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.systems.small_cycles import TongueEdge
from continuation.periodic.tolerances import ON_CIRCLE
from continuation.solver.tolerances import ACCURACY, NOISE_MARGIN
from continuation.support.arrays import Array, largest
from continuation.support.errors import InputError
from continuation.support.precision import ROUNDING

#: Where a multiplier crosses the unit circle.
Crossing = Literal["+1", "-1", "complex"]
#: A test function and its noise, from a node, its free multipliers and its normal form.
Test = Callable[[MapNode, Array, NormalForm], tuple[float, float]]
#: The family of curves that a system follows: by the multiplier that it holds, or "branch".
Family = Literal["", "+1", "-1", "complex", "branch"]


class NoOtherBranch(InputError):
    """Nothing is born at this point."""


@dataclass(frozen=True)
class Candidate:
    """A located crossing, waiting for its kind."""

    system: FixedPoints
    local: Linearization
    #: The multipliers that the system does not hold on the circle.
    free: Array
    #: At +1: two branches cross here, so it is no fold.
    branches: bool = False
    #: How far off its place may be.
    error: float = 0.0


@dataclass(frozen=True)
class Kind:
    type: str
    words: str
    #: For each family of curves on which it lies, what reveals it: a free multiplier that
    #: crosses, a test function, or the value at which the cosine of the angle ends the curve.
    found: Mapping[Family, Crossing | Test | float] = field(default_factory=dict)
    #: Tells apart kinds that are found in the same way; the first to confirm wins.
    confirm: Callable[[Candidate], bool] = lambda candidate: True
    normal_form: Callable[[Linearization, complex], NormalForm] | None = None
    #: What one varied parameter leads to.
    leave: Literal["", "same orbit", "other branch", "doubled cycle", "connection"] = ""
    #: The family of its own curve in two parameters.
    family: Family = ""
    #: Why it has no other branch.
    dead_end: str = "it is not a pitchfork, branch point, period doubling or boundary"
    #: What to do instead, if it has no curve in two parameters.
    no_curve: str = (
        "Start from an LP, PD, NS, PF or BP point, a boundary event or a codimension-2 point."
    )
    #: Of a codimension-2 point: its normal form.
    form: codim2.Form | None = None
    #: What it is on a half-period map, where the multiplier -1 breaks the symmetry.
    symmetric_words: str = ""

    def check_way_out(self, label: str, parameters: int) -> None:
        """Raise InputError unless a branch in so many parameters can start from such a point."""
        if self.form is not None:
            if parameters == 1:
                raise NoOtherBranch(
                    f"{label} is a codimension-2 point. Vary two parameters to follow the curves "
                    "that are born there."
                )
        elif parameters == 1 and not self.leave:
            message = f"{label} has no other branch of fixed points or cycles: {self.dead_end}."
            if self.family:
                message += " Vary two parameters to follow its curve."
            raise NoOtherBranch(message)
        elif parameters == 2 and not self.family and self.no_curve:
            raise InputError(f"{label} has no curve in two parameters. {self.no_curve}")


def _is_pitchfork(candidate: Candidate) -> bool:
    if not (candidate.branches and (vertical := vertical_branches(candidate.local))):
        return False
    try:
        return forms.pitchfork(candidate.local).criticality != "degenerate"
    except ArithmeticError:  # the multiplier is double, as where area is preserved, and has no form
        return is_mirrored(candidate.system, candidate.local, vertical[0])


def _cusp(node: MapNode, free: Array, form: NormalForm) -> tuple[float, float]:
    """The fold's coefficient without its normalisation, which has a pole at R1."""
    assert node.local.borders is not None
    local, (right, left) = node.local.map, node.local.borders
    v = (right * local.sizes[: len(right)])[:, None]
    terms = left / local.row_units * bilinear(local, v, v)[:, 0]
    noise = ACCURACY * float(np.abs(terms).sum()) + forms.noise_floor(local)
    if node.error > ACCURACY / 10:  # as next to a tongue's tip
        noise += NOISE_MARGIN * node.error
    return float(terms.sum()), noise


def _is_cusp(candidate: Candidate) -> bool:
    """The fold's coefficient also vanishes in a tongue that is too narrow to resolve, and at the
    tip of any tongue, where the fixed points fill a curve.
    """
    system, local = candidate.system, candidate.local
    u, sizes = system.join(local.x, local.p), local.sizes
    if isinstance(system, TongueEdge) and system.is_held(u):
        return False
    try:
        q = np.pad(local.eigenvectors(1.0)[0].real, (0, len(system.varied)))
        beside = u + SHARE * q / largest(q / sizes)
        found = system.nearest(beside, sizes, np.arange(system.length), lost=1)[1]
    except ArithmeticError:
        return True
    noise = NOISE_MARGIN * max(ROUNDING, local.error, candidate.error)
    return largest(found.residual / local.row_units) > noise


def _without_poles(*poles: float) -> Test:
    """The normal form's coefficient, times what vanishes as a free multiplier passes a pole."""

    def test(node: MapNode, free: Array, form: NormalForm) -> tuple[float, float]:
        # In units that differ widely, an eigenvector of length one would give it a sharp peak.
        factor = (1.0 if math.isnan(form.angle) else math.sin(form.angle) ** 2) / form.length**2
        for pole in poles:
            beyond = np.count_nonzero((free.real > pole) & (free.imag == 0))
            factor *= (-1) ** int(beyond) * float(np.abs(free - pole).min(initial=1.0))
        return form.coefficient * factor, form.noise * abs(factor)

    return test


def _away_from(*poles: float) -> Callable[[Candidate], bool]:
    """Symmetry can remove a pole. The factor that was to cancel it then has a zero of its own."""

    def confirm(candidate: Candidate) -> bool:
        distance = np.abs(candidate.free[:, None] - poles).min(initial=1.0)
        return bool(distance > ON_CIRCLE + NOISE_MARGIN * candidate.error)

    return confirm


def _resonance(cosine: float) -> Test:
    def test(node: MapNode, free: Array, form: NormalForm) -> tuple[float, float]:
        return node.u[-1] - cosine, ACCURACY + NOISE_MARGIN * node.error

    return test


def _flip(local: Linearization, multiplier: complex) -> NormalForm:
    return forms.flip(local)


_TO_TANGENCY = "Follow it in one parameter, and start from a tangency (TAN)."
_NO_BORDERS = "the map does not declare this border; type it with `if`, or give it `boundaries`"

KINDS: tuple[Kind, ...] = (
    Kind(
        "LP",
        "saddle-node",
        {"": "+1"},
        confirm=lambda candidate: not candidate.branches,
        normal_form=lambda local, multiplier: forms.fold(local),
        family="+1",
        dead_end="the branch only turns there, and already goes on through it",
    ),
    Kind(
        "PF",
        "pitchfork",
        {"": "+1"},
        confirm=_is_pitchfork,
        normal_form=lambda local, multiplier: forms.pitchfork(local),
        leave="other branch",
        family="branch",
    ),
    Kind("BP", "branch point", {"": "+1"}, leave="other branch", family="branch"),
    Kind(
        "PF",
        "pitchfork",
        {"": "-1"},
        confirm=lambda candidate: candidate.system.map.symmetric,
        normal_form=_flip,
        leave="doubled cycle",
        family="-1",
    ),
    Kind(
        "PD", "period doubling", {"": "-1"}, normal_form=_flip, leave="doubled cycle", family="-1"
    ),
    Kind(
        "NS",
        "Neimark–Sacker",
        {"": "complex"},
        normal_form=forms.neimark_sacker,
        family="complex",
        dead_end="an invariant circle is born there, which `from` follows in one parameter",
    ),
    Kind("CP", "cusp", {"+1": _cusp}, confirm=_is_cusp, form=codim2.CP),
    Kind(
        "GPD",
        "generalised period doubling",
        {"-1": _without_poles(1.0, -1.0)},
        confirm=_away_from(1.0, -1.0),
        form=codim2.GPD,
        symmetric_words="degenerate pitchfork",
    ),
    Kind(
        "CH", "Chenciner", {"complex": _without_poles(1.0)}, confirm=_away_from(1.0), form=codim2.CH
    ),
    Kind("R1", "1:1 resonance", {"+1": "+1", "branch": "+1", "complex": 1.0}, form=codim2.R1),
    Kind("R2", "1:2 resonance", {"-1": "-1", "complex": -1.0}, form=codim2.R2),
    Kind("R3", "1:3 resonance", {"complex": _resonance(-0.5)}, form=codim2.R3),
    Kind("R4", "1:4 resonance", {"complex": _resonance(0.0)}, form=codim2.R4),
    Kind(
        "LPPD",
        "fold–flip",
        {"+1": "-1", "branch": "-1", "-1": "+1"},
        form=codim2.LPPD,
        symmetric_words="fold–pitchfork",
    ),
    Kind(
        "LPNS",
        "fold–Neimark–Sacker",
        {"+1": "complex", "branch": "complex", "complex": "+1"},
        form=codim2.LPNS,
    ),
    Kind(
        "PDNS",
        "flip–Neimark–Sacker",
        {"-1": "complex", "complex": "-1"},
        form=codim2.PDNS,
        symmetric_words="pitchfork–Neimark–Sacker",
    ),
    Kind("NSNS", "double Neimark–Sacker", {"complex": "complex"}, form=codim2.NSNS),
    Kind("HOM", "homoclinic point", leave="connection", no_curve=_TO_TANGENCY),
    Kind("HET", "heteroclinic point", leave="connection", no_curve=_TO_TANGENCY),
    Kind("TAN", "tangency", leave="connection", no_curve=""),
    Kind("UZ", "chosen point", leave="same orbit"),
    # One with boundary functions is left by those, and never comes here.
    Kind("BC", "border collision", dead_end=_NO_BORDERS, no_curve=f"{_NO_BORDERS.capitalize()}."),
)


def revealed_by(family: Family, sign: Crossing | float) -> list[Kind]:
    return [kind for kind in KINDS if kind.found.get(family) == sign]


def tested_on(family: Family) -> list[tuple[Kind, Test]]:
    return [(kind, test) for kind in KINDS if callable(test := kind.found.get(family))]


def is_codimension_2(type: str) -> bool:
    return any(kind.type == type and kind.form is not None for kind in KINDS)


def words_for(type: str, codes: Sequence[str] = ()) -> str:
    """A point's name in a legend. Its `codes` tell whether it lies on a half-period map."""
    words = (
        k.symmetric_words if "symmetric" in codes else k.words for k in KINDS if k.type == type
    )
    name = next(words, type)  # a map may have its own types of boundary event
    return name.replace("fold", "branch point") if "branch_point" in codes else name


def kind_of(type: str, multipliers: Array) -> Kind:
    """The kind of a stored point. A pitchfork is of two kinds, told apart by its multiplier."""
    kinds = [kind for kind in KINDS if kind.type == (type or "UZ")]
    if len(kinds) > 1:
        return min(kinds, key=lambda kind: np.abs(multipliers - float(str(kind.found[""]))).min())
    return kinds[0]
