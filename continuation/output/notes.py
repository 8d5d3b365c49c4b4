"""The sentences for notes on special points, and for remarks on branches."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from continuation.output.ends import spelt
from continuation.output.unfoldings import unfolding


def _hands_over(before: str, after: str) -> str:
    unit = before.rpartition(" ")[0] + " "  # said once: "nu 2 -> 3"
    shortened = after.removeprefix(unit) if after.count(" ") == 1 else after
    change = f"{before} -> {shortened}: " if before and before != after else ""
    return f"{change}the branch goes on by itself"


def _branch_ends(meets: Sequence[str] = ()) -> str:
    return "the branch ends" + (f"; it meets {' and '.join(meets)}" if meets else "")


def _no_row(type: str, place: str, tongue: str) -> str:
    what = "at" if type == "UZ" else f"for the {type} point near"
    where = f"the tongue {tongue}" if tongue else "a resonance"
    return f"There is no row {what} {place}, which lies in or next to {where}."


def _neutral_multipliers(count: int, name: str, low: float, high: float) -> str:
    ends = dict.fromkeys(f"{end:.6g}" for end in (low, high))
    where = f"{'on stretches between' if len(ends) > 1 else 'at'} {name} = {' and '.join(ends)}"
    return (
        f"{count} of the multipliers cannot be told from the unit circle {where}. There the "
        "stability is undecided, and bifurcations may be missing."
    )


#: By code: a template for the facts, or a function of them.
SENTENCES: Mapping[str, str | Callable[..., str]] = {
    # Notes on points
    "together": "several multipliers cross together",
    "touches": "a multiplier only touches +1",
    "not_smooth": "the map is not smooth here",
    "jumps": "the branch ends; the map jumps here",
    "retraces": "the branch ends; it would only retrace itself",
    "hands_over": _hands_over,
    "unfolding": unfolding,
    "branch_ends": _branch_ends,
    "meets_edge": "the branch ends in a branch point on the edge of the domain",
    "curve_ends": "the curve ends",
    "edges_meet": "the tongue's edges meet",
    "second_frequency": "a second frequency appears",
    "circle_doubles": "the circle doubles",
    "circles_cross": "another branch of circles crosses",
    "circle_touches": "the circle touches a boundary of the map ({names})",
    "one_tangency": "the two tangencies are closer than rounding, so they are one point",
    "touch_at_corner": "the manifolds touch at a corner",
    # Remarks on manifolds
    "not_a_curve": "the {side} manifold has {dimension} dimensions, and is not drawn",
    "arm_ends": "{side} arm {numbers} ends at length {length:.6g}: {why}",
    "arms_end": "each of the {side} arms {numbers} ends early: {why}",
    "arm_outside": "it reaches the boundary of the map",
    "arm_jumps": "the map jumps there, or stretches it more than rounding allows",
    "arm_settles": "it runs into a fixed point or cycle",
    "arm_at_preimage": "it runs into a preimage of a fixed point or cycle",
    "arm_closes": "it closes on itself",
    "arm_too_long": "it needs more points or steps than the limit",
    "not_isolated": (
        "no crossing is sought: the saddles have {source} and {target} unstable multipliers, so "
        "none would be isolated"
    ),
    "coincide": "the manifolds run together, closer than can be told apart: no isolated crossing",
    "more_crossings": "there are more crossings than are listed; a shorter `length` lists them all",
    "crossings_incomplete": (
        "the list of crossings may be incomplete: not all orbits that take many steps to reach "
        "the saddle were sought"
    ),
    "narrow_part": (
        "the curves may be incomplete next to {place}, where a part is narrower than a cell of "
        "the grid; a smaller `box` shows more"
    ),
    "orbits_return": (
        "the stable set may be incomplete: orbits from the box go far beyond it and come back; "
        "a larger `box` shows more"
    ),
    "preimages_left_out": lambda planar: (
        "the map has no single inverse, so the stable set has further preimages that are left out"
        + ("; a `box` adds them" if planar else "")
    ),
    "too_many_preimages": "the preimages of higher rank are left out: they pass the limit",
    "no_critical_curve": "the Jacobian determinant keeps its sign in the box, which has no border",
    "ranks_left_out": "rank {rank} and above are left out: they need more points than the limit",
    # Remarks on branches
    "cross_already": (
        "the manifolds cross already, so longer arms may have tangencies that are nearer still"
    ),
    "tangencies_merged": "all along, the two tangencies are closer than rounding",
    "tangencies_part": (
        "in part, the two tangencies are closer than rounding; beyond, it follows one of them"
    ),
    "tongues": "Tongues that were stepped over: {tongues}.",
    "no_row": _no_row,
    "exponents_unresolved": (
        "The leading exponent is not resolved in {rows} of the rows, and is left empty. If it is "
        "near zero there, `unstable` and the special points are undecided too."
    ),
    "hidden_by_saddle": (
        "The circle changes its stability next to {place}, so close to the saddle connection that "
        "the point is not located."
    ),
    "hidden_by_tongue": (
        "The circle turns or changes its stability between {place} and {end:.10g}, where the "
        "tongue {tongue} hides the point."
    ),
    "extrapolated": (
        "The equations are singular at the end of the range, {place}. That row is extrapolated, "
        "and has the multipliers of {last}."
    ),
    "short_of_bound": "It stops just short of {name} = {bound:g}, the end of the range: {cause}.",
    "neutral_multipliers": _neutral_multipliers,
    "on_kink": (
        "The orbit lies on a kink of the map, and has the multipliers of one side only. "
        "`unstable` is the largest count on any side. Where the sides disagree the stability is "
        "undecided, and bifurcations may be false or missing; a simulation decides."
    ),
    "undecided_gap": (
        "A special point may lie next to {place}, where the equations are too singular to place it."
    ),
    "unlocated": (
        "The number of unstable multipliers changes in the step to {place}. That bifurcation is "
        "not located."
    ),
    "near_miss": (
        "A branch point is only just avoided near {place}: another branch passes close by, and "
        "this one bends onto it. If the model should have one there, state the map's `error`."
    ),
    "blurred_branch_point": (
        "A branch point (PF or BP) near {place} is blurred by the map's own error, and the branch "
        "may have changed orbit there."
    ),
}


def sentence(code: str, facts: Mapping[str, Any]) -> str:
    """A note that has no code, such as the name of a map's own boundary, stands as it is."""
    words = SENTENCES.get(code)
    if words is None:
        return code
    shown = {key: spelt(fact) if isinstance(fact, Mapping) else fact for key, fact in facts.items()}
    return words(**shown) if callable(words) else words.format(**shown)
