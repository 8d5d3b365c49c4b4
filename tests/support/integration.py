"""The delay equation by plain numerical integration, sharing no code with the packages."""

import numpy as np
from scipy.integrate import solve_ivp


def band_pass(Omega, Q):
    return lambda x, u: [Omega / Q * (u - x[0] - x[1]), Q * Omega * x[0]]


def integrate(field, history, until, sigma=-1, delay=1.0, threshold=0.0, hysteresis=0.0):
    """The time and state of each H event. The output is the first state variable."""
    state, relay, now = history["state"], history["relay"], 0.0
    due = [time + delay for time in history["crossings"]]
    drive, events = sigma * relay * (-1) ** len(due), []
    while now < until:

        def crossing(t, x, relay=relay):
            return x[0] - threshold + relay * hysteresis

        crossing.terminal, crossing.direction = True, -relay
        path = solve_ivp(
            lambda t, x, drive=drive: field(x, drive),
            (now, due[0] if due else until),
            state,
            "DOP853",
            events=crossing,
            rtol=1e-12,
            atol=1e-13,
            max_step=delay / 400,
        )
        state, now = path.y[:, -1], path.t[-1]
        if path.status == 1:
            relay = -relay
            due.append(now + delay)
        elif due:
            due.pop(0)
            drive = -drive
            events += [(now, *state)] * (drive == sigma)
    return np.array(events)


def history_of(point, delay=1.0):
    """The history just after the orbit's first H, read from its trajectory."""
    orbit = point.trajectory()
    period, crossings = orbit["t"][-1], np.char.startswith(orbit["event"], "Z")
    laps = np.arange(1, delay // period + 2)[:, None]
    times = np.sort((orbit["t"][crossings] - period * laps).ravel())
    relay = 1 if orbit["event"][crossings][-1] == "Z" else -1
    state = [orbit["x"][0], orbit["y"][0]]
    return {"state": state, "crossings": times[times > 1e-9 - delay].tolist(), "relay": relay}


def switch_times(A, B, C, state, until, levels, delay, edges, hysteresis, max_step):
    """When the input changes, and the path as rows (t, output), from a state with no past.

    Each of `edges` is a comparator with hysteresis. Their mean is the relay's state, and 0 gives
    the input 0.
    """

    def drive_of(highs):
        return levels[1] if all(highs) else 0.0 if any(highs) else levels[0]

    highs = [C @ state >= edge for edge in edges]
    drive, now, due, times, path = drive_of(highs), 0.0, [], [], []
    while now < until:
        flips = []
        for edge, high in zip(edges, highs, strict=True):
            level = edge - hysteresis if high else edge + hysteresis
            flips.append(lambda t, x, level=level: C @ x - level)
            flips[-1].terminal, flips[-1].direction = True, -1 if high else 1
        piece = solve_ivp(
            lambda t, x, drive=drive: A @ x + B * drive,
            (now, due[0][0] if due else until),
            state,
            "DOP853",
            events=flips,
            rtol=1e-11,
            atol=1e-13,
            max_step=max_step,
            dense_output=True,
        )
        fine = np.linspace(now, piece.t[-1], 300)
        path.append(np.column_stack([fine, C @ piece.sol(fine)]))
        state, now = piece.y[:, -1], piece.t[-1]
        if piece.status == 1:
            highs = [high != bool(len(t)) for high, t in zip(highs, piece.t_events, strict=True)]
            due.append((now + delay, drive_of(highs)))
        while due and due[0][0] <= now:
            drive = due.pop(0)[1]
            times.append(now)
    return np.array(times), np.concatenate(path)
