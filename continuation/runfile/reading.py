"""From a file as it was saved and typed to TOML data; and likewise --set KEY=VALUE."""

import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from continuation.runfile.section import written_float
from continuation.support import limits
from continuation.support.errors import InputError

_PIECE = re.compile(
    r"""(?P<kept>\"\"\"(?:\\.|[^\\])*?\"{3,5}|'''.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)
    |[“„”](?P<curly>[^“”"\n]*)[“”"]|[‘’](?P<single>[^‘’\n]*)[‘’]
    |(?P<mark>[][{}=,\n])
    |(?P<bare>[^][{}=,\n"'\#“”„‘’]+)""",
    re.VERBOSE | re.DOTALL,
)
_MATHEMATICS = re.compile(r"\$[^$\n]*\$")
# An escape, and whether it is the start of a command such as \tau or \eta. A character's code
# is none, and \n may well be a line break.
_ESCAPE = re.compile(
    r"(?P<command>\\(?:(?!n|[uU][0-9a-fA-F]{4})[a-zA-Z]{2}|n(?:u|abla|eq?|eg|i|ot|otin)(?![a-z])))"
    r"|\\."
)
_LONGEST_KEY_PATH = 20
_CLOSING_BRACE = re.compile(r"\s*}")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_SIZE + 1)
    except (OSError, ValueError) as error:
        hint = "" if path.exists() else " `continuation new` lists run files to start from."
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {cause}.{hint}") from error
    if len(data) > limits.FILE_SIZE:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_SIZE:,} bytes.")
    try:
        text = data.replace(b"\0", b"\xff").decode("utf-8-sig")  # zeros are a sign of UTF-16
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from error
    text = re.sub(r"\r*\n|\r", "\n", text)
    return re.sub(r"(?m)^```\w*$", "", text)  # pasted with its Markdown fence


def parse_toml(text: str, source: str) -> dict[str, Any]:
    if re.search(rf"(?m)^[^#\n=.]*(\.[^#\n=.,]*){{{_LONGEST_KEY_PATH}}}", _without_strings(text)):
        raise InputError(f"{source}: a key has more than {_LONGEST_KEY_PATH} parts.")
    try:
        try:
            return tomllib.loads(_with_commands_kept(text), parse_float=written_float)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_with_commands_kept(_mended(text)), parse_float=written_float)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text, source)) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: a value is nested too deeply, or is too long.") from error


def _with_commands_kept(text: str) -> str:
    r"""In "$\tau$" TOML would read a tab and "au". Between $ signs, that is never meant."""

    def in_mathematics(part: re.Match[str]) -> str:
        return _ESCAPE.sub(
            lambda escape: "\\" + escape[0] if escape["command"] else escape[0], part[0]
        )

    def in_string(piece: re.Match[str]) -> str:
        has_escapes = piece["kept"] and piece[0][0] == '"'
        return _MATHEMATICS.sub(in_mathematics, piece[0]) if has_escapes else piece[0]

    return _PIECE.sub(in_string, text) if "$" in text else text


def _without_strings(text: str) -> str:
    return _PIECE.sub(lambda piece: "" if piece["kept"] else piece[0], text)


def _mended(text: str) -> str:
    """Quote what TOML wants quoted and people do not: Greek keys, 3*pi, .5, a Unicode minus."""
    opened: list[str] = []
    in_value = False

    def mend(piece: re.Match[str]) -> str:
        nonlocal in_value
        if opened[-1:] == ["{"] and piece[0][0] in "\n#":  # a table that is spread over lines
            return " "
        if piece[0] == "," and _CLOSING_BRACE.match(text, piece.end()):
            return ""
        if piece.lastgroup in ("curly", "single"):
            return json.dumps(piece[piece.lastgroup], ensure_ascii=False)
        if piece["mark"]:
            if piece[0] in "[{":
                opened.append(piece[0])
            elif piece[0] in "]}":
                del opened[-1:]
            in_value = piece[0] == "=" or (in_value and (piece[0] != "\n" or bool(opened)))
        if not piece["bare"]:
            return piece[0]
        word = piece[0].replace("\u200b", "").replace("\ufeff", "").strip()
        if not in_value or text.startswith("=", piece.end()):
            parts = (part.strip() for part in word.split("."))
            return ".".join(f'"{p}"' if p.isidentifier() and not p.isascii() else p for p in parts)
        if not word or word.lower() in ("true", "false"):
            return word.lower()
        is_plain = re.fullmatch(r"[-+]?(0|[1-9][0-9_]*)(\.[0-9_]+)?([eE][-+]?[0-9]+)?", word)
        is_formula = re.search(r"[0-9]|pi|π", word) and not re.search(
            r"[;:]|^[A-Za-z_]+[0-9.]", word
        )
        return json.dumps(word, ensure_ascii=False) if is_formula and not is_plain else word

    return _PIECE.sub(mend, text)


def _explained(message: str, text: str, source: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"\(at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line, cause = lines[number - 1], message.partition(" (at ")[0]
    if re.search(r"=\s*[-−+]?[0-9]+,[0-9]", _without_strings(line)):
        cause = "a number takes no decimal comma, nor one between thousands. Write 1.5, or 1e6"
    elif "Unescaped" in cause or "hex value" in cause:
        cause = "a backslash within double quotes. Use single quotes for a path or for mathematics"
    elif cause == "Invalid value":
        cause = "this value cannot be read. Text and formulas go in quotes"
    elif "twice" in cause or "overwrite" in cause:
        cause = "this is given twice. A table that repeats needs double brackets, as in [[branch]]"
    return f"{source}, line {number}: {cause}.\n    {line.strip():.100}"


def parse_overrides(settings: Sequence[str]) -> dict[str, Any]:
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip() or not text.strip():
            raise InputError(f"--set needs KEY=VALUE, such as Q=2, not {setting!r}.")
        try:
            overrides[key.strip()] = parse_toml(f"value = {text}", "--set")["value"]
        except InputError:
            overrides[key.strip()] = text
    return overrides
