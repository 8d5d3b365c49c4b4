"""What the framework asks of a map. Only `__call__` is required."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np

from continuation.expressions.graph import Graph
from continuation.expressions.periodic import Window, lifted
from continuation.expressions.program import Program
from continuation.expressions.purity import Surroundings
from continuation.expressions.tracing import trace
from continuation.maps.capabilities import Capabilities
from continuation.maps.derivatives import Derivatives, check_length, finite
from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.errors import InputError

if TYPE_CHECKING:
    from continuation.maps.formulas import Formulas
    from continuation.maps.simulator import Simulator

#: Of the borders that an orbit meets at once, only so many are tried on both sides.
MOST_SIMULTANEOUS = 6


class OnMap(NamedTuple):
    """A state, with the map that it belongs to.

    Parameters
    ----------
    map : Map
    state : array

    Examples
    --------
    >>> OnMap(Map(), np.array([0.5])).state
    array([0.5])
    """

    map: Map
    state: Array


class Successor(NamedTuple):
    """An orbit that may be met at a boundary. The framework checks that it exists, and where.

    Parameters
    ----------
    map : Map
        The map beyond the boundary. It may have another dimension.
    state : array
        The orbit at the boundary, as a state of that map.
    persists : bool, optional
        True if the branch goes on along it. False if the branch ends, and leaves this orbit to
        `from`. By default the branch goes on only if the parameter keeps its direction.

    Examples
    --------
    >>> Successor(Map(), np.zeros(2), persists=True).persists
    True
    """

    map: Map
    state: Array
    persists: bool | None = None


class Map:
    """A map x -> f(x, p). Subclass it, and override the hooks that you need.

    Only `__call__` is required. Most maps also give `state`, `parameters`, `start` and `check`.
    The arguments of a subclass's constructor are its options in a run file.

    Examples
    --------
    >>> class Logistic(Map):
    ...     state, parameters = ("x",), ("r",)
    ...     def __call__(self, x, p):
    ...         return [p["r"] * x[0] * (1 - x[0])]
    >>> from continuation import follow
    >>> branch = follow(Logistic(), {"r": 2.5}, {"r": (2.5, 3.2)}, start=[0.6])
    >>> round(branch["PD1"].parameters["r"], 10)
    3.0
    """

    # ---- What most maps need

    #: Names of the state variables. They are the default observables.
    state: Sequence[str] = ()
    #: Names of the parameters, or None if they are not known in advance.
    parameters: Sequence[str] | None = None

    def __call__(self, x: Array, p: Parameters) -> Sequence[Number] | Array:
        """The next state. Raise ArithmeticError, or return NaN, where there is none.

        The entries of x and p may be numbers that carry derivatives. Use numpy's functions on them
        and return a list, and the derivatives are exact.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        list or array
            One value for each entry of x.

        Examples
        --------
        >>> class Halving(Map):
        ...     def __call__(self, x, p):
        ...         return x / 2 + p["a"]
        >>> Halving()(np.array([3.0]), {"a": 1})
        array([2.5])
        """
        raise NotImplementedError

    def start(self, p: Parameters) -> Sequence[float] | Array | OnMap | None:
        """A guess for the first fixed point. Raise ComputationError if there is none.

        Parameters
        ----------
        p : dict
            The parameters, by name.

        Returns
        -------
        list, array, OnMap or None
            The default is None, and the user then gives `start`.

        Examples
        --------
        >>> class Logistic(Map):
        ...     def start(self, p):
        ...         return [1 - 1 / p["r"]]
        >>> Logistic().start({"r": 2})
        [0.5]
        """
        return None

    def start_from(self, x: Array, p: Parameters, iterate: int) -> OnMap | None:
        """The orbit that a user's `start` leads to, if that is not a guess for Newton's method.

        Parameters
        ----------
        x, p
            The `start`, and the parameters.
        iterate
            The period that was asked for.

        Returns
        -------
        OnMap or None
            The whole orbit as a fixed point, such as the one on which a run from x settles. By
            default None. Raise ComputationError if there is none.

        Examples
        --------
        >>> Map().start_from(np.zeros(2), {}, 1) is None
        True
        """
        return None

    def check(self, p: Parameters) -> None:
        """Raise InputError if the parameters are not allowed, as at the end of a range.

        Parameters
        ----------
        p : dict
            The parameters, by name.

        Examples
        --------
        >>> class Delayed(Map):
        ...     def check(self, p):
        ...         if p["delay"] < 0:
        ...             raise InputError("The delay cannot be negative.")
        >>> Delayed().check({"delay": 1})
        """

    # ---- What tables and figures show

    #: The names that `observables` gives, so that a plot can be checked before computing.
    observable_names: Sequence[str] = ()
    #: The observable that a diagram shows unless told otherwise; by default the first.
    main_observable: str = ""
    #: Axis labels, in matplotlib's mathtext, by column name.
    axis_labels: Mapping[str, str] = MappingProxyType({})

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        """Named values of a fixed point, for tables and axes.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        dict
            Numbers or text, by column name. The default is the state.

        Examples
        --------
        >>> Map().observables(np.array([1.0, 2.0]), {})
        {'x1': 1.0, 'x2': 2.0}
        """
        count = len(x) - self.constraints
        # `state` may name an implicit map's auxiliary unknowns too.
        names = state_names(self, count)
        return dict(zip(names, x.tolist(), strict=False), **self._formula_values(x, p))

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """One period of the orbit, for portraits and traces.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        dict of arrays
            The time `t`, and then the coordinates. The default is the one point x.

        Examples
        --------
        >>> Map().trajectory(np.array([0.5]), {})
        {'t': array([0]), 'x1': array([0.5])}
        """
        values = {"t": 0, **Map.observables(self, x, p)}
        return {name: np.array([value]) for name, value in values.items() if name != "symbols"}

    # ---- Structure

    #: A half-period map: multiplier -1 is then a pitchfork, not a period doubling.
    symmetric: bool = False
    #: Whether a fixed point is a periodic orbit in continuous time, with the observable `period`.
    is_flow: bool = False
    #: For an implicit map: the last so many entries of x are auxiliary unknowns, and the last
    #: so many values returned are equations that must vanish.
    constraints: int = 0
    #: The period of each variable that is an angle.
    angles: Mapping[str, float] = MappingProxyType({})
    #: Where an angle's window begins, if not at zero.
    angles_from: Mapping[str, float] = MappingProxyType({})
    #: Variables that hold earlier values of another, each with that one. A start may omit them.
    lagged: Mapping[str, str] = MappingProxyType({})
    #: If the map depends on the step number: after how many steps it repeats, or 0 for never.
    repeats_after: int = 1

    def at_step(self, n: int) -> Map:
        """The map that takes step n to step n + 1. Calling this map itself gives step 0.

        Parameters
        ----------
        n : int
            The step number.

        Returns
        -------
        Map
            By default this map itself.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["x + n"], time="n")
        >>> map.at_step(3)(np.array([0.5]), {})
        [3.5]
        """
        return self

    def unwrapped(self, x: Array, p: Parameters) -> Sequence[Number] | Array:
        """The next state before its angles are wrapped, from which whole turns are counted.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        list or array
            By default what `__call__` gives.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["mod(x + 0.75, 1)"])
        >>> map.unwrapped(np.array([0.5]), {})
        [1.25]
        """
        return self(x, p)

    # ---- Boundaries, and what lies beyond them

    #: The types that `boundary_type` gives, each with its words for a legend.
    boundary_types: Mapping[str, str] = MappingProxyType({"BC": "border collision"})

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        """Functions that are positive where the map is valid. A branch has a point at each zero.

        The map and these functions should go on smoothly a little way past each zero.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        dict
            The value of each function, by its name. By default there are none.

        Examples
        --------
        >>> class Harvested(Map):
        ...     def boundaries(self, x, p):
        ...         return {"stock left": x[0] - p["harvest"]}
        >>> Harvested().boundaries([1.0], {"harvest": 0.25})
        {'stock left': 0.75}
        """
        return self._typed_formulas.boundaries(x, p) if self._typed_formulas else {}

    def boundary_type(self, names: Sequence[str]) -> str:
        """The type of the special point at which some boundary functions vanish together.

        Parameters
        ----------
        names : sequence of str
            The boundary functions that vanish.

        Returns
        -------
        str
            A key of `boundary_types`; by default "BC".

        Examples
        --------
        >>> Map().boundary_type(["stock left"])
        'BC'
        """
        return "BC"

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterable[Successor]:
        """The orbits that may meet this one at a boundary.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.
        names : sequence of str
            The boundary functions that vanish.

        Returns
        -------
        iterable of Successor
            By default there are none, and the branch ends.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["abs(x)/2 + a"])
        >>> piece, x = map.settle(np.array([0.0]), {"a": 0.0}, ["a"])
        >>> (beyond,) = piece.successors(x, {"a": 0.0}, ["abs(x)"])
        >>> [side(np.array([-1.0]), {"a": 0.0}) for side in (piece, beyond.map)]
        [[0.5], [-0.5]]
        """
        return ()

    def describe(self) -> str:
        """A few words that tell this map from its successors, for the note of a special point.

        Returns
        -------
        str
            Such as "nu = 2"; by default empty.

        Examples
        --------
        >>> Map().describe()
        ''
        """
        return ""

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        """The map to continue from a point, such as the smooth piece that the point lies in.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.
        varied : sequence of str
            The parameters that vary along the branch.

        Returns
        -------
        OnMap
            By default this map and x.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["abs(x)/2"])
        >>> piece, x = map.settle(np.array([1.0]), {}, [])
        >>> piece.boundaries(x, {})
        {'abs(x)': 1.0}
        """
        return OnMap(self, x)

    # ---- Cycles

    #: Whether a diagram shows all of `phases`, unless told otherwise.
    all_phases: bool = True
    #: If x lists the points of a cycle one after another: the length of each.
    point_length: int = 0

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        """The map whose fixed points are the cycles of this one.

        Parameters
        ----------
        points : sequence of arrays
            The points of a cycle, or a guess for them.
        p : dict
            The parameters, by name.

        Returns
        -------
        OnMap
            That map, and the state made of the points. The default is multiple shooting.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> map.cycle([np.array([0.5]), np.array([0.8])], {"r": 3.2}).state
        array([0.5, 0.8])
        """
        from continuation.maps.cycle import Cycle  # which is a Map

        stages = [self.at_step(n) for n in range(len(points))]
        return (self.capabilities.cycle_class or Cycle).through(stages, points)

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        """The inverse of `cycle`.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        map : Map
            The map of one step, with all its pieces.
        points : list of arrays

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> cycle, x = map.cycle([np.array([0.5]), np.array([0.8])], {"r": 2.0})
        >>> cycle.unrolled(x, {"r": 2.0})[1]
        [array([0.5]), array([0.8])]
        """
        return self, [x]

    def shorter(self, x: Array, p: Parameters) -> tuple[Map, int] | None:
        """Whether this cycle only goes several times round a shorter orbit.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        tuple of Map and int, or None
            That orbit's map and its period, if there is one.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> cycle, x = map.cycle([np.array([0.5]), np.array([0.5])], {"r": 2.0})
        >>> cycle.shorter(x, {"r": 2.0})[1]
        1
        """
        return None

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """The observables at each point of a cycle.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        dict of arrays
            Empty by default, since the state is then a single point.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> cycle, x = map.cycle([np.array([0.5]), np.array([0.8])], {"r": 2.0})
        >>> cycle.phases(x, {"r": 2.0})
        {'x': array([0.5, 0.8])}
        """
        return {}

    def jumps(self, x: Array, p: Parameters) -> Mapping[str, Sequence[float]]:
        """When observables jump on an orbit in continuous time, so that diagrams leave gaps.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        dict of sequences
            For each such observable, the phases of the forcing, from 0 to 1. Where one of them
            passes 0 along a branch, so does the jump. Empty by default.

        Examples
        --------
        >>> Map().jumps(np.zeros(1), {})
        {}
        """
        return {}

    # ---- Accuracy and speed

    #: The relative error of the map's values, such as an integrator's; 0 if it is not stated.
    error: float = 0.0

    def sizes(self, x: Array, p: Parameters) -> Array:
        """The typical magnitude of each entry of x, by which errors and steps are measured.

        Without this hook they are found from the state and from the scale on which the map bends.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        array
            Zero where it is unknown.

        Examples
        --------
        >>> Map().sizes(np.array([-2.0, 0.0]), {})
        array([2., 0.])
        """
        return np.abs(x)

    def jacobian(self, x: Array, p: Parameters) -> Array | None:
        """The derivative by x, if you have a faster way than differentiating `__call__`.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        array or None
            A square matrix. `continuation check` compares it with the numerical one.

        Examples
        --------
        >>> class Logistic(Map):
        ...     def jacobian(self, x, p):
        ...         return np.array([[p["r"] * (1 - 2 * x[0])]])
        >>> Logistic().jacobian([0.75], {"r": 4})
        array([[-2.]])
        """
        return None

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        """The map's value and derivatives. Override it to give faster multipliers and solves.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.
        varied : sequence of str
            The parameters that vary along the branch.
        sizes : array
            The typical magnitude of each entry of x, and then of each varied parameter.

        Returns
        -------
        Linearization

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> map.linearize(np.array([0.75]), {"r": 4.0}, ["r"], np.ones(2)).multipliers()
        array([-2.+0.j])
        """
        can = self.capabilities
        local = can.linearization(self.derivatives, x, p, varied, sizes, self.constraints)
        local.nodes = can.ring.count if can.ring else 0
        given = self.jacobian(x, p)
        local.image, columns = self.derivatives.first(x, p, varied, sizes, by_state=given is None)
        check_length(local.image, x)
        local.is_rough = self.derivatives.is_rough
        split = len(x) if given is None else 0
        local.by_parameter = columns[:, split:]
        local.matrix = (
            columns[:, :split] if given is None else finite(np.array(given, float, ndmin=2))
        )
        return local

    def many(self, states: Array, p: Parameters) -> tuple[Array, Array, Array] | None:
        """The map at m states at once, for searches, charts and manifolds.

        Parameters
        ----------
        states : array of shape (d, m)
        p : dict
            The parameters, by name.

        Returns
        -------
        tuple of three arrays, or None
            The images (d, m), the Jacobian matrices (m, d, d), and whether each state is within
            the boundaries (m,). Undefined values are NaN. The default is None: no fast way.

        Examples
        --------
        >>> class Squaring(Map):
        ...     def many(self, states, p):
        ...         return states**2, 2 * states.T[:, :, None], states[0] >= 0
        >>> Squaring().many(np.array([[2.0, 3.0]]), {})[0]
        array([[4., 9.]])
        """
        return None

    @cached_property
    def derivatives(self) -> Derivatives:
        derivatives = Derivatives(self)
        derivatives.exact = not _needs_floats(cast(Hashable, type(self)))
        derivatives.may_have_kinks = not self.capabilities.has_boundaries
        derivatives.periods = {index: window.period for index, window in windows(self).items()}
        return derivatives

    def as_program(self, x: Array, p: Parameters) -> Program | None:
        """The whole map as an expression graph, from which code is generated.

        Parameters
        ----------
        x, p : array, dict
            The state, and the parameters by name.

        Returns
        -------
        Program or None
            The default traces `__call__`, and checks the trace near x and p.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> map.as_program(np.array([0.5]), {"r": 3.0}).step([0.5], [3.0])
        (0.75,)
        """
        program = self._as_typed(x, p, Graph())
        return program and lifted(program, windows(self))[0]

    def simulator(self, p: Parameters) -> Simulator:
        """What runs this system forward, if that is more than iterating the map.

        Parameters
        ----------
        p : dict
            The parameters, by name.

        Returns
        -------
        Simulator
            The default iterates the map.

        Examples
        --------
        >>> from continuation import Equations
        >>> map = Equations(["x"], ["r*x*(1 - x)"])
        >>> map.simulator({"r": 3.0}).advance({"state": [0.5]}, 0, 2).columns["x"]
        array([0.75  , 0.5625])
        """
        from continuation.maps.iteration import Iteration  # which makes cycles

        return Iteration(self, p)

    def retrace(self) -> None:
        """Forget whatever was cached of the map's code, whose global variables may have changed.

        It is called as a branch or a simulation starts.

        Examples
        --------
        >>> Map().retrace()
        """

    # ---- Options and names

    #: Whether parameters that it does not list may be given too.
    extra_parameters: bool = False
    #: Names that must not be taken for a misspelt parameter, each with the question to ask.
    lookalikes: Mapping[str, str] = MappingProxyType({})

    def options(self) -> Mapping[str, Any]:
        """Plain data from which the constructor builds this map again, for a stored result.

        Returns
        -------
        dict
            By default, the arguments that the constructor got.

        Examples
        --------
        >>> class Scaled(Map):
        ...     def __init__(self, gain):
        ...         self.gain = gain
        >>> Scaled(3).options()
        {'gain': 3}
        """
        positional, named = self._arguments
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        return {**dict(zip(names, positional, strict=False)), **named}

    # ---- The framework's own

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _typed_formulas: Formulas | None = None

    def _formula_values(self, x: Array, p: Parameters) -> Mapping[str, float | str]:
        return self._typed_formulas.observables(x, p) if self._typed_formulas else {}

    def _as_typed(self, x: Array, p: Parameters, graph: Graph) -> Program | None:
        is_plain = not (self.constraints or self.point_length) and self.repeats_after == 1
        return trace(self, x, p, graph) if is_plain else None

    @cached_property
    def capabilities(self) -> Capabilities:
        """What this map can do, resolved once from its hooks. It is not a hook itself."""

        def gives(*hooks: str) -> bool:
            return any(getattr(type(self), hook) is not getattr(Map, hook) for hook in hooks)

        return Capabilities(
            stages=(self,),
            is_flow=self.is_flow,
            has_start=gives("start"),
            has_sizes=gives("sizes"),
            has_jacobian=gives("jacobian", "linearize"),
            has_observables=gives("observables"),
            has_boundaries=gives("boundaries"),
            has_cycle=gives("cycle"),
            has_lift=gives("unwrapped"),
            formulas=self._typed_formulas,
        )

    def __copy__(self) -> Self:
        """Without what was resolved for this map, and refers to it."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        for name in ("derivatives", "capabilities"):
            vars(other).pop(name, None)
        return other

    def __new__(cls, *positional: Any, **named: Any) -> Self:
        # Remembered so that a stored result can name the map without holding code.
        instance = super().__new__(cls)
        object.__setattr__(instance, "_arguments", (positional, named))
        return instance


def as_typed(map: Map, x: Array, p: Parameters, graph: Graph) -> Program | None:
    """The map's operations as they were written, built in `graph`; None if they are not known."""
    return map._as_typed(x, p, graph)


def attach_formulas(map: Map, formulas: Formulas) -> None:
    """Let the default `observables` and `boundaries` give these too, even on a frozen dataclass."""
    if not formulas:
        return
    vars(map).pop("capabilities", None)
    vars(map)["_typed_formulas"] = formulas
    if not map.capabilities.has_observables:
        vars(map)["observable_names"] = (*map.state, *formulas.names)


def own_start(map: Map, p: Mapping[str, float]) -> OnMap:
    start = map.start(p)
    if start is None:
        raise InputError("This map has no start of its own. Give `start`, a guess for the state.")
    return start if isinstance(start, OnMap) else OnMap(map, np.array(start, dtype=float).ravel())


def state_names(map: Map, count: int) -> Sequence[str]:
    return map.state or [f"x{index + 1}" for index in range(count)]


def windows(map: Map) -> dict[int, Window]:
    """Each angle's window, by its place in the state."""
    return {
        index: Window(map.angles[name], map.angles_from.get(name, 0.0))
        for index, name in enumerate(map.state)
        if name in map.angles
    }


@cache
def _needs_floats(kind: Hashable) -> bool:
    return Surroundings(kind).need_floats
