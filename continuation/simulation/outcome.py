"""Results that release 0.1 pickled name their classes here."""

from continuation.outcome import Ensemble, Simulation

__all__ = ["Ensemble", "Simulation"]
