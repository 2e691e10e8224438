import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shotcert.errors import InputError
from shotcert.formats.toml import read_toml

CLEAN = 'gap = 1e-6\nname = "a–b = 0,5"\n[solver]\nshift = -0.5 # “why”\nwarm = true\n'


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("1e-6", "1.D−6"),
        CLEAN.replace("-0.5", "−0,5"),
        CLEAN.replace("-0.5", "-.5"),
        CLEAN.replace('"a–b = 0,5"', "“a–b = 0,5”"),
        CLEAN.replace(" = true", "\u00a0= True"),
        b"# \xe9\n" + CLEAN.encode(),
    ],
)
def test_reads_as_the_clean_file(saved, content):
    expected = {"gap": 1e-6, "name": "a–b = 0,5", "solver": {"shift": -0.5, "warm": True}}
    assert read_toml(saved(content)) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"shots = 10,000", "ambiguous"),
        (b"solver = native", "quotes"),
        (b"gap = 2", "twice"),
        (b'state = "C:\\Users\\me"', "single quotes"),
        (b'state = "caf\xe9"', "UTF-8"),
    ],
)
def test_a_fault_names_its_line(saved, line, message):
    with pytest.raises(InputError, match=f"input.dat: line 2: .*{message}"):
        read_toml(saved(b"gap = 1\n" + line + b"\n"))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_round_trip_of_typed_numbers(saved, value):
    typed = f"{value:.17e}".replace("e", "D").replace(".", ",").replace("-", "−")
    assert read_toml(saved(f"gap = {typed}")) == {"gap": value}
