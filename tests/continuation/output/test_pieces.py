import pickle
import zlib
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from continuation.output.pieces import KeptPieces

JOB = "0" * 64
KINDS = st.sampled_from(["f8", "f4", "c16", "i8", "i2", "u1", "?"])
ARRAYS = arrays.arrays(KINDS, arrays.array_shapes(min_side=0, max_side=3))
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS
DATA = st.recursive(
    LEAVES | st.complex_numbers(),
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.dictionaries(st.integers() | st.text(), inner)
    ),
    max_leaves=8,
)


@given(DATA)
def test_plain_data_comes_back_as_it_was(tmp_path_factory, value):
    folder = tmp_path_factory.mktemp("pieces")
    KeptPieces(folder, JOB).add("1", [value])
    with np.printoptions(floatmode="unique"):
        assert repr(KeptPieces(folder, JOB).get("1")) == repr([value])


@pytest.mark.parametrize("value", [namedtuple("Pair", "a b")(1, 2), np.array([None]), print])
def test_what_would_come_back_changed_is_refused(value, tmp_path):
    with pytest.raises(TypeError, match="cannot be stored"):
        KeptPieces(tmp_path, JOB).add("1", value)


def test_a_record_cannot_call_code(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    data = pickle.dumps(Touch())
    (tmp_path / f"{JOB}_1").write_bytes(b"%d\n" % zlib.crc32(data, zlib.crc32(b"1 ")) + data)
    assert KeptPieces(tmp_path, JOB).get("1") is None
    assert not (tmp_path / "touched").exists()


def test_damage_loses_only_the_pieces_that_it_hits(tmp_path):
    kept = KeptPieces(tmp_path, JOB)
    for key in "123":
        kept.add(key, f"value {key}")
    first, _, third = sorted(tmp_path.iterdir())
    first.write_bytes(first.read_bytes().replace(b"value 1", b"value 9"))
    third.write_bytes(third.read_bytes()[:-3])
    KeptPieces(tmp_path, JOB).add("4", "value 4")
    assert list(map(KeptPieces(tmp_path, JOB).get, "1234")) == [None, "value 2", None, "value 4"]
