import numpy as np


def ricker(x, p):
    return x * np.exp(p["r"] * (1 - x))
