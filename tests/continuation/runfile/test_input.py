"""Run files as people save and type them, and run files that are wrong."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import LOGISTIC, MODE, read_csv, scalar
from hypothesis import given, settings
from hypothesis import strategies as st

import continuation as ct
from continuation.runfile.plan import read_plan

TITLED = 'title = "Hénon – café"\n' + MODE


def points(tmp_path, data):
    file = tmp_path / "run.toml"
    file.write_bytes(data if isinstance(data, bytes) else data.encode())
    result = ct.run(file, out=False)
    return result.title, [(q.label, q.parameters["Omega"]) for q in result["mode"].special_points]


@pytest.mark.parametrize(
    "variant",
    [
        TITLED.encode("utf-8-sig"),
        f"```toml\n{TITLED}```\n",
        *(
            TITLED.replace(old, new)
            for old, new in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("[map]\nname", "[MAP]\nName"),
                ("[[branch]]", "[[Branch]]"),
                ("vary = { Omega", "Vary = { OMEGA"),
                ("Q = 1.5", 'q = "1.5"'),
                ("nu = 2\nsigma = -1", 'NU = "2"\nsigma = "-1"'),
                ("nu = 2\nsigma = -1", "ν = 2\nσ = −1"),
                ("Omega", "Ω"),
                ("Omega", '"Ω"'),
                ("[1, 25]", "[25, 1]"),
                ("{ Omega = [1, 25] }", "{  # the range\n  Omega = [1, 25],\n}"),
                ("[1, 25]", '["1", "25*pi/pi"]'),
                ("Q = 1.5", "Q = 3*pi/(2*pi)"),
                ("Q = 1.5", "Q\u00a0=\u00a01.5"),
                ('"relay.symmetric"', "“relay.symmetric”"),
            ]
        ),
    ],
    ids=range(18),
)
def test_the_same_result_as_a_clean_file(variant, tmp_path):
    assert points(tmp_path, variant) == points(tmp_path, TITLED)


@pytest.mark.parametrize("title", ["Odwzorowanie Łąki", "„Gauß“ map", "ロジスティック写像"])
def test_a_title_in_any_script_is_kept(title, tmp_path):
    assert points(tmp_path, f'title = "{title}"\n{MODE}')[0] == title


FORCED = LOGISTIC.replace('(1 - x)"]', '(1 - x) + cos(2*pi*n/365)/99"]\ntime = "n"\nperiod = 365')
BRANCH = '[[branch]]\nname = "b"\nvary = { Omega = [1, 25] }\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'title = "Карта"\n{MODE}'.encode("cp1251"), "line 1.*Save the file as UTF-8"),
        (MODE.replace("nu = 2", "nu = 2000") + "iterate = 100", "the limit is 5,000"),
        *(
            (FORCED + f"iterate = {iterate}", f"is {unknowns}; the limit is 5,000")
            for iterate, unknowns in ((2048, "747,520"), (14, "5,110"))
        ),
        (MODE.replace("vary", "vray"), "line 10.*'vray'.*Did you mean 'vary'"),
        (MODE.replace("[[branch]]", "[[brnach]]"), "line 8.*Did you mean 'branch'"),
        (MODE.replace("symmetric", "symetric"), "line 2.*Did you mean 'relay.symmetric'"),
        (MODE.replace("sigma", "sigam"), "line 4.*Did you mean 'sigma'"),
        (MODE.replace("nu = 2\n", ""), "needs the option `nu`"),
        (MODE.replace("{ Omega", "{ Omgea"), "line 10.*Did you mean 'Omega'"),
        (MODE.replace("Omega = 7", "omega = 7"), r"line 6.*Did you mean Omega.*\?"),
        (MODE.replace("Omega = 7", "ω = 7"), "ringing frequency"),
        (MODE.replace("1.5", "0"), "line 7.*Q must be positive"),
        (MODE.replace("1.5", "1,5"), "line 7.*decimal comma"),
        (MODE.replace("1.5", '"1,5"'), "line 7.*decimal comma"),
        (MODE.replace("1.5", "1,000,000"), "line 7.*between thousands"),
        (MODE.replace("1.5", "nan"), "finite"),
        (MODE.replace("[1, 25]", "[1,5, 25]"), "line 10.*two numbers"),
        (MODE.replace("[1, 25]", "[0, 25]"), "Omega must be positive"),
        (MODE.replace("nu = 2", "nu = 2.5"), "whole number"),
        (MODE.replace("nu = 2", "nu = 1000000000"), "4,000"),
        (MODE.replace('"mode"', '"../mode"'), "cannot name a file"),
        (MODE + "at = { Omega = [30] }\n", "outside the range"),
        (MODE + "iterate = 1e9\n", "2,048"),
        (MODE + BRANCH + 'from = "mdoe.PF1"', "Did you mean 'mode'"),
        (MODE + BRANCH + 'from = "mode.FP1"', "label 'FP1'.*Did you mean"),
        (MODE + BRANCH + 'from = "b.PF1"', "circle"),
        (MODE + BRANCH.replace('"b"', '"MODE"'), "used twice"),
        (MODE + '[[plot]]\ny = "x_h_"', "Did you mean 'x_H'"),
        (MODE + '[[plot]]\nbranches = ["mod"]', "Did you mean 'mode'"),
        (MODE + '[[plot]]\nfile = "/tmp/a.png"', "cannot name a file"),
        (MODE + '[[plot]]\nfile = "a.jpg"', ".svg"),
        *(
            (f"{LOGISTIC}[[plot]]\n{keys}", message)
            for keys, message in [
                ('xscale = "cubic"', "'linear' or 'log'"),
                ("size = [0.5, 4]", "1 to 30 inches"),
                ("size = [30, 30]\ndpi = 1200", "pixels"),
                ("[[plot.panel]]\n" * 37, "36 panels"),
                ("inset = { inset = {} }", "cannot have an inset"),
                ("inset = { box = [0, 0, 2, 1] }", "shares of the panel"),
                ('markers = ["PDD"]', "Did you mean 'PD'"),
                ('formula = { y = "t" }', "`range` is missing"),
                ('formula = { y = "k*t", range = [0, 1] }', "no column 'k'"),
                ('kind = "portait"', "Did you mean 'portrait'"),
                ('kind = "portrait"', "needs `points`"),
                ('file = "a.svg"\n[[plot]]\nfile = "A.svg"', "Two plots"),
                ('labels = "maybe"', "true or false"),
            ]
        ),
        (LOGISTIC + "for_each = { iterate = [1, 2] }", "for each value of `iterate`"),
        (LOGISTIC + "for_each = { r = 3 }", "needs a list"),
        (LOGISTIC + "for_each = { r = [2.5, 2.5] }", "used twice"),
        (LOGISTIC + "[[manifold]]\nlength = 1", "`from` is missing"),
        (LOGISTIC + '[[simulation]]\nfrom = "main"', "one of its points"),
        (LOGISTIC.replace("[[branch]]", "[branch]") + "[branch]", "double brackets"),
        (MODE + "[[simulation]]\nkeep = 1e12", "10,000,000"),
        ("[[atlas]]\nOmega = [1, 2]\nQ = [1, 2]\ncells = 100000", "limit"),
        (LOGISTIC.replace("[0.58]", "[0.5, 0.1]"), "line 9.*length 2.*length 1"),
        (LOGISTIC.replace('["x"]', '["x", "y"]'), "wrong length"),
        (LOGISTIC.replace("r*x*", "rr*x*"), "'rr'.*did you mean 'r'"),
        (LOGISTIC.replace("r*x*", "2x*"), "line 4.*operator is missing"),
        (LOGISTIC.replace("2.5", '"9**9**9**9"'), "too large"),
        (LOGISTIC.replace("2.5", "[" * 5000), "nested"),
        (LOGISTIC + "#" * 3_000_000, "limit"),
        ("", "nothing to compute"),
    ],
    ids=lambda value: "",
)
def test_a_bad_file_is_refused_before_computing(text, message, run_text):
    status, out, error = run_text(text)
    assert (status, out) == (2, "")
    assert re.search(message, error, re.DOTALL), error
    assert not Path("out").exists()


def test_no_control_character_reaches_the_terminal(run_text):
    texts = [LOGISTIC.replace(old, old + "\x1b[2J\x07") for old in ("r*x", "start", "Logistic")]
    texts += [LOGISTIC.replace(old, old + r"\u001b[2J\u009b") for old in ("r*x", "Logis", "main")]
    for text in texts:
        assert not re.search("[\x1b\x07\x9b]", "".join(run_text(text)[1:]))


@pytest.mark.slow
def test_memory_grows_in_proportion_to_the_values_in_at():
    peaks = []
    for count in (100, 400):
        tracemalloc.start()
        scalar("p*x*(1 - x)", 0.6, 2.5, (2, 2.9), at={"p": np.linspace(2.1, 2.8, count)})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


def test_a_lack_of_memory_is_said_in_words(run_text, monkeypatch):
    def allocate(*arguments, **options):
        raise MemoryError("Unable to allocate 7.45 GiB")

    monkeypatch.setattr("continuation.output.encoding.Encoder.write", allocate)
    status, _, error = run_text(LOGISTIC)
    assert (status, "not enough memory" in error, "MemoryError" in error) == (1, True, False)


def test_a_label_that_did_not_arise_loses_nothing_else(run_text):
    status, _, error = run_text(MODE + BRANCH + 'from = "mode.PF2"')
    assert status == 2
    assert "Did you mean 'PF1'" in error
    assert len(read_csv("out/points.csv")) == 5


RICH = (
    MODE
    + """at = { Omega = [9] }
depth = 1
[[branch]]
from = "mode.NS1"
vary = { Omega = [1, 25], Q = [1, 2] }
[[branch]]
map = { state = ["x"], equations = ["Q*x"], define = { a = "x" } }
start = [0]
for_each = { Omega = [1, 2] }
vary = { Q = [1, 2] }
[[branch]]
map = { name = "relay.plant", numerator = [1], denominator = [1, "Q"], sequence = "H Zbar Hbar Z" }
vary = { Q = [1, 2] }
[[simulation]]
history = { state = [0.1, 0.2], crossings = [-0.5] }
sweep = { Q = [1, 2] }
[[simulation]]
census = 2
box = [[0, 1], [0, 1]]
[[atlas]]
Omega = [1, 2]
Q = [1, 2]
[[plot]]
size = [4, 3]
branches = ["mode"]
inset = { xlim = [1, 2], formula = { y = "t", range = [0, 1] } }
"""
)
VALUES = list(re.finditer(r'(?<== )(\[[^][]*\]|"[^"]*"|[-0-9.]+|\{[^{}]*\})', RICH))
ODD = ["0", "-1", "1e308", "nan", "true", '""', '"x"', "[]", "[[]]", "{}", "[1, [2]]", '["a", 1]']
ODD += ["{ a = { b = 1 } }", "[{}]", "1979-05-27", "[1, 1]", "[[1, 2]]", "9" * 400, '"\\u0000"']


def refused_or_planned(text, folder):
    (folder / "run.toml").write_text(text, encoding="utf-8")
    try:
        return bool(read_plan(folder / "run.toml", {}).entries)
    except ct.InputError as error:
        return "run.toml" in str(error)


@pytest.mark.slow
def test_any_value_in_any_place_gives_a_plan_or_a_clean_error(tmp_path):
    (tmp_path / "run.toml").write_text(RICH)
    assert len(read_plan(tmp_path / "run.toml", {}).entries) == 7
    for place in VALUES:
        for odd in ODD:
            text = RICH[: place.start()] + odd + RICH[place.end() :]
            assert refused_or_planned(text, tmp_path), (place[0], odd)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.integers(0, len(RICH)), st.integers(0, 12), st.text("[]{}=,.\"'\n 1eΩ\\-", max_size=3))
def test_any_damage_gives_a_plan_or_a_clean_error(tmp_path, place, length, text):
    assert refused_or_planned(RICH[:place] + text + RICH[place + length :], tmp_path)


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        *((title, "shift_jis") for title in ("表", "ソフト", "予t", "分岐", "ロジスティック写像")),
        ("功能", "big5"),
        ("Łąka", "cp1250"),
        *(("Hénon", name) for name in ("cp1252", "utf-16", "utf-16-be", "utf-32")),
        ("plain", "utf-16-le"),
    ],
)
def test_another_encoding_is_refused(title, encoding, tmp_path):
    with pytest.raises(ct.InputError, match=r"line 1.*Save the file as UTF-8"):
        points(tmp_path, f'title = "{title}"\n{MODE}'.encode(encoding))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"$\tau$"', r"$\tau$"),
        (r'"$\beta$ and $\frac{\rho}{\nu}$"', r"$\beta$ and $\frac{\rho}{\nu}$"),
        (r'"$\\tau$"', r"$\tau$"),
        (r'"$\eta \epsilon \xi \Omega \upsilon$"', r"$\eta \epsilon \xi \Omega \upsilon$"),
        (r'"$\u03b1$"', "$α$"),
        (r"'$\theta$'", r"$\theta$"),
        (r'"""$\theta$"""', r"$\theta$"),
        (r'"$a$\nup\t$b$"', "$a$\nup\t$b$"),
        (r'"$5\nor $6"', "$5\nor $6"),
        (r"'C:\café\x'", r"C:\café\x"),
    ],
)
def test_a_backslash_in_mathematics_is_not_eaten(typed, meant, tmp_path):
    text = f"title = {typed}\n{MODE}[[plot]]\nxlabel = {typed}\nsize = [4, 2*pi]"
    (tmp_path / "run.toml").write_bytes(text.encode())
    plan = read_plan(tmp_path / "run.toml", {})
    assert (plan.title, plan.plots[0]["panels"][0]["xlabel"]) == (meant, meant)
