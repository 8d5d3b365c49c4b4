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
