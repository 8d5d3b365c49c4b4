"""What the parser says of text that comes from another language, or was pasted from a paper."""

CONDITION = "write a condition as if(x < 0, a, b), or as a if x < 0 else b."
_RANDOM = (
    "a map must give the same value each time, so there are no random numbers. To simulate "
    "noise, write the map as a Python function; to try random starts, use `census`."
)
COMPLEX = "variables are real. Write a complex one as two, its real and imaginary parts."
_SPECIAL = "there are no special functions. Write the map as a Python function, with scipy.special."
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "coth": "tanh"}
MODULO = "write mod(a, b) for a mod b, with the whole of a inside the brackets."
# What people bring along from other languages.
HINTS = {
    "=": "'=' may only follow a left side, x(t+1) or x'. To compare, write >= or <=; or == for "
    "parameters and the step number.",
    "'": "a prime marks the next value of a state variable, as in x' = r*x*(1 - x).",
    ".": "no dot belongs here: write sin(x) for np.sin(x), and x^2 for x.^2.",
    "|": "write abs(x) for |x|.",
    "!": "write `not` for a condition's opposite. There is no factorial.",
    "{": "use round brackets. An earlier value is x(t-1) or x[n-1].",
    "[": "square brackets only hold the step of a state variable, as in x[n-1]. Use round ones.",
    **dict.fromkeys(("?", ":", "then", "else", "ifelse", "piecewise"), CONDITION),
    **dict.fromkeys(("rand", "randn", "random", "normal", "uniform", "noise"), _RANDOM),
    **dict.fromkeys(("complex", "conj", "real", "imag", "re", "im"), COMPLEX),
    **dict.fromkeys(("fmod", "rem"), "write mod(a, b), which has the sign of b."),
    "round": "write floor(x + 0.5).",
    **dict.fromkeys(("int", "trunc", "fix"), "write floor(x), or sign(x)*floor(abs(x))."),
    "frac": "write mod(x, 1).",
    **dict.fromkeys(("clip", "clamp", "sat"), "write min(max(x, low), high)."),
    **dict.fromkeys(("sigmoid", "expit", "logistic"), "write 1/(1 + exp(-x))."),
    **{name: f"write 1/{inverse}(x)." for name, inverse in _RECIPROCALS.items()},
    **dict.fromkeys(("erf", "erfc", "normcdf", "besselj", "lambertw"), _SPECIAL),
    **dict.fromkeys(
        ("sum", "mean", "std"), "this runs over the nodes of a ring, so [map] needs `nodes`."
    ),
    "relu": "write max(x, 0).",
    "√": "write sqrt(x).",
}
DECIMAL_COMMA = "this looks like a decimal comma. Write a decimal point instead."
_LOST_EXPONENT = (
    "this may be a power of ten whose exponent was lost in pasting. "
    "Write 2e-3 for such a power, and 2*10 - 3 or 2*103 for arithmetic."
)
MISTAKES = {
    r"^ *d\w+ */ *dt *=(?!=)": "for a differential equation, give only its right side, in `rates`.",
    r"(sin|cos|tan|log|ln)h? *((\^|\*\*) *[0-9]+|[²³]) *\(": "write sin(x)^2 for sin^2(x).",
    # Text that is arithmetic, and is also how a single number is printed or comes out of a PDF.
    r"(?<![\w.])[0-9]+[·⋅](?!10 ?(\^|\*\*|[-−–⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]))[0-9]+(?![0-9.])": (
        "a raised dot between digits is a decimal point or a product. Write 3.7 or 3*7."
    ),
    r"[0-9] *[×·⋅] *10( *[-+−–—‐‑] *[0-9]|[1-9][0-9]?(?![0-9.]))": _LOST_EXPONENT,
    r"(?<![\w.])10 ?[−–—‐‑][0-9]": _LOST_EXPONENT,
    r"(^ *-?|(?<![\w.])[0-9.]+ ?[*∗] ?|[×·⋅] ?)10-[0-9]+(?= *$|[ )])": _LOST_EXPONENT,
    r"^ *[0-9.]+[–—][0-9.]+ *$": "this is a range or a difference. Write [3, 4] or 3 - 4.",
    r"(?<![\w.])[0-9.]+(% | ?% *([-+−–*×·/),]|$))": (
        "% is a percentage or a remainder. Write 0.05 for 5%, and mod(a, b) for a remainder."
    ),
}
