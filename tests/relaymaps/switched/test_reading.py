"""What is read from typed rates that switch, and what is refused."""

import pytest

import continuation as ct
from relaymaps import SwitchedFlow


@pytest.mark.parametrize(
    ("rate", "keys", "reason"),
    [
        ("-x(t - 1)", {}, "outside a switch"),
        ("-abs(x(t - 1))", {}, "outside a switch"),
        ("-sign(x(t - 1 - x^2))", {}, "depends on the state"),
        ("-sign(x(t/2))", {}, "must not change with the time"),
        ("-sign(x(t - 1) - x)", {}, "at different times"),
        ("-sign(x(t - 1) + x(t - 2))", {}, "at different times"),
        ("-relay(x, x)", {}, "hysteresis must be a number"),
        ("-sign(x) + cos(t)", {}, "needs the `period`"),
        ("-sign(x(t - 1))", {"period": 1}, "take no `period`"),
        ("-sign(x(t - 1))", {"section": "a"}, "formula in the state"),
        ("1", {"resets": [{"when": "x > 1"}]}, "`resets` must be a list"),
        ("1", {"resets": [{"when": "x", "set": {"x": 0}}]}, "one comparison"),
        ("1", {"resets": [{"when": "x = 30", "set": {"x": 0}}]}, 'Write "x > 30" if x rises'),
        ("1", {"resets": [{"when": "x == 30", "set": {"x": 0}}]}, 'or "x < 30" if it falls'),
        ("-sign(x(t - 1))", {"section": "x = a + 1"}, r'Write "x - \(a \+ 1\)"'),
        ("-sign(x(t - 1))", {"section": "x == 0"}, "cannot be an equation"),
        ("1", {"resets": [{"when": "x > 1", "set": {"y": 0}}]}, "no variable"),
        ("-sign(x(t - 1))", {"order": {"events": 3}}, "Drop `order`"),
    ],
)
def test_what_has_no_finite_map_is_refused_with_the_reason(rate, keys, reason):
    with pytest.raises(ct.InputError, match=reason):
        SwitchedFlow(["x"], [rate], **keys)


@pytest.mark.parametrize(
    ("rate", "keys", "reason"),
    [
        ("-sign(x(t + a))", {}, "delay must be zero or positive"),
        ("-sign(x(t - a)) + cos(t)", {"period": 6}, "do not repeat"),
    ],
)
def test_parameters_are_checked(rate, keys, reason):
    with pytest.raises(ct.InputError, match=reason):
        ct.follow(SwitchedFlow(["x"], [rate], **keys), {"a": 1}, {"a": (1, 2)}, start=[0.1])


def test_one_surface_is_one_switch_however_it_is_typed():
    map = SwitchedFlow(["x", "v"], ["v", "-x - sign(v) - v*abs(v) + heaviside(-2*v) - max(x, 0)"])
    friction, spring, _ = map.switching.switches
    assert friction.slides and not spring.slides


@pytest.mark.parametrize(
    ("rates", "keys", "signs"),
    [
        (["y", "-x - y - heaviside(x - 1) + heaviside(-x - 1)"], {}, (-1, -1)),
        (["-x - sign(x(t - 1))*y", "x^2 - y + 1"], {}, (-1, 1)),
        (["y", "-x - y - sign(x(t - 1)) + 1e-9"], {}, None),
        (["y", "-y - heaviside(x(t - 1) - 1) + heaviside(-x(t - 2) - 1)"], {}, None),
        (["y", "-x - sign(y) + sin(t)"], {"period": "2*pi"}, (-1, -1, 1)),
        (["y", "-x - sign(y) + sin(t) + sin(2*t)"], {"period": "2*pi"}, None),
    ],
)
def test_reflections_are_found_in_the_equations(rates, keys, signs):
    map = SwitchedFlow(["x", "y"], rates, **keys).with_symmetry({})
    assert map.has_symmetry({}) == bool(signs)
    assert tuple(map.system({}).signs) == (signs or ())
