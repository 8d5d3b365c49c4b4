"""Names as people type them."""

import unicodedata


def spelt_out(name: str) -> str:
    """A name with its Greek letters written out: Ω is Omega, and ν is nu."""
    return "".join(map(_letter, unicodedata.normalize("NFKC", str(name)).strip()))


def _letter(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"] or words[2:-1] != ["LETTER"]:
        return character
    word = words[-1].replace("LAMDA", "LAMBDA")
    return word.title() if words[1] == "CAPITAL" else word.lower()
