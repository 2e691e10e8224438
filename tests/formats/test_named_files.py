"""The device file and the file of named observables, as people save them."""

import pytest

from shotcert import InputError
from shotcert.formats.devices import read_device
from shotcert.formats.observables import read_observables

NAMED = '{"énergie": {"ZZ": 0.5},\n "b": {"ZI": 1.0}}\n'


def read(tmp_path, text, encoding="utf-8", **options):
    path = tmp_path / "named.json"
    path.write_bytes(text.encode(encoding))
    found = read_observables(path, **options)
    return {name: {k: v for k, v in op.terms().items() if v} for name, op in found.items()}


@pytest.mark.parametrize("frame", ["# a note\n{}", "// a note\n{}", "```json\n{}```\n"])
def test_observables_may_follow_a_comment_or_a_fence(tmp_path, frame):
    assert read(tmp_path, frame.format(NAMED)) == {"énergie": {"ZZ": 0.5}, "b": {"ZI": 1.0}}


def test_a_name_in_another_code_page_is_refused(tmp_path):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(tmp_path, NAMED, "cp1252")


@pytest.mark.parametrize("name", [r"\ud800", r"a\nb"])
def test_a_name_that_cannot_be_printed_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="control character"):
        read(tmp_path, NAMED.replace("énergie", name))


def test_only_numbered_labels_are_widened(tmp_path):
    assert read(tmp_path, '{"a": {"X0": 1}, "b": {"ZZZ": 1}, "c": {"I": 1}}') == {
        "a": {"XII": 1},
        "b": {"ZZZ": 1},
        "c": {"III": 1},
    }
    with pytest.raises(InputError, match="'c' has 2 qubits"):
        read(tmp_path, '{"a": {"X0": 1}, "b": {"ZZZ": 1}, "c": {"ZZ": 1}}')


@pytest.mark.parametrize("rates", ['"readout": {0}, "gates": 0', '"readout": 0, "gates": {0}'])
def test_a_rate_too_large_for_a_float_is_refused(tmp_path, rates):
    path = tmp_path / "device.json"
    path.write_text('{"format": "shotcert-device", ' + rates.format(10**400) + "}")
    with pytest.raises(InputError, match="a chance from 0 to 1"):
        read_device(path)


def test_a_name_may_hold_the_mark_of_a_comment(tmp_path):
    assert read(tmp_path, '{"bond #1": {"ZZ": 1}}') == {"bond #1": {"ZZ": 1}}
