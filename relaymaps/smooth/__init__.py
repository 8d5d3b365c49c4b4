"""The loop with tanh(x / eps) in place of the relay's sign: a delay equation's periodic orbits."""
