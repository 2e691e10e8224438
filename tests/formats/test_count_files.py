import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shotcert.errors import InputError
from shotcert.formats.counts import as_counts
from shotcert.formats.counts_record import Counts

SAMPLE = Path(__file__).parent / "samples" / "counts_v1.json"
CIRCUITS = {"c000": {"001": 2, "110": 1}, "c001": {"011": 3}}
SHOTS = [[[0, 0, 1], [1, 1, 0], [0, 0, 1]], [[0, 1, 1]] * 3]
HEX = [{"0x4": 2, "0x3": 1}, {"0x6": 3}]
CSV = "circuit,bits,count\nc000,001,2\nc000,110,1\nc001,011,3\n"


def read(source, **options):
    return as_counts(source, names=["c000", "c001"], qubits=3, **options)


def dumped(save, *arrays, **named):
    save(stream := io.BytesIO(), *arrays, **named)
    return stream.getvalue()


def test_the_frozen_sample_reads_and_is_what_we_write(tmp_path, caplog):
    counts = read(SAMPLE)
    assert counts == Counts({"c000": {"001": 12, "110": 3}, "c001": {"011": 7}}, "5f1c0a9e")
    assert counts.shots == 22
    assert not caplog.records
    counts.save(tmp_path / "out.json")
    assert (tmp_path / "out.json").read_text() == SAMPLE.read_text()
    with pytest.raises(InputError, match="--bit-order"):
        read(SAMPLE, bit_order="qiskit")


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(CIRCUITS),
        repr(list(CIRCUITS.values())),
        json.dumps(SHOTS),
        json.dumps({"out/c001.qasm": ["011"] * 3, "c000.stim": SHOTS[0]}),
        CSV,
        CSV.replace(",", " ").split("\n", 1)[1],
        ("Run of Monday\r\n\r\n" + CSV.replace(",", ";")).encode("utf-16"),
        "count,circuit,bits\n2,c000,001\n1,c000,110\n3,c001,011\n0,c001,000",
        pytest.param(dumped(np.save, np.array(SHOTS, bool)), id="npy"),
        pytest.param(dumped(np.savez, *SHOTS), id="npz in order"),
        pytest.param(dumped(np.savez_compressed, c001=SHOTS[1], c000=SHOTS[0]), id="npz by name"),
    ],
)
def test_an_open_order_is_leftmost_with_a_warning(saved, caplog, content):
    path = saved(content)
    assert read(path, bit_order="shotcert").circuits == CIRCUITS
    assert read(path, bit_order="qiskit").circuits["c001"] == {"110": 3}
    assert not caplog.records
    assert read(path).circuits == CIRCUITS
    assert "--bit-order" in caplog.text


@pytest.mark.parametrize(
    "source",
    [
        HEX,
        [{"1 00": 2, "0 11": 1}, {"1 10": 3}],
        {"results": [{"data": {"counts": counts}} for counts in HEX]},
        {"results": [{"data": {"counts": HEX[i]}, "header": {"name": f"c00{i}"}} for i in (1, 0)]},
    ],
)
def test_qiskits_order_is_recognised(saved, caplog, source):
    assert read(source).circuits == read(saved(json.dumps(source))).circuits == CIRCUITS
    assert not caplog.records


def test_qiskits_own_objects(saved):
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.basic_provider import BasicSimulator

    registers = [qiskit.ClassicalRegister(1, "low"), qiskit.ClassicalRegister(2, "high")]
    circuits = [qiskit.QuantumCircuit(qiskit.QuantumRegister(3), *registers) for _ in range(2)]
    for circuit, ones in zip(circuits, ([0], [0, 1]), strict=True):
        circuit.x(ones)
        circuit.measure(range(3), range(3))
    sampled = StatevectorSampler().run(circuits, shots=5).result()
    result = BasicSimulator().run(circuits, shots=5).result()
    path = saved(json.dumps(result.to_dict(), default=str))
    bits = [pub.join_data() for pub in sampled]
    for source in (sampled, list(sampled), bits, result, result.get_counts(), path):
        assert read(source).circuits == {"c000": {"100": 5}, "c001": {"110": 5}}
        with pytest.raises(InputError, match="--bit-order"):
            read(source, bit_order="shotcert")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"000": 0.5, "111": 0.5}, "probabilities"),
        ({"000": 1.0}, "probabilities"),
        ({"000": -1}, "negative"),
        ({"000": float("nan")}, "whole number"),
        ({"000": 10**30}, "whole number"),
        ({"000": 0}, "no shots"),
        ([], "no shots"),
        ({"00": 1}, "2 bits"),
        ({"0x8": 1}, "4 bits"),
        ({"0x1": 1, "0x01": 1}, "twice"),
        ({"0x1": 1}, "--bit-order"),
        ({3: 1}, "bit string"),
        ([[0, 1]], "shape"),
        ([[0, 1, 1], [0]], "length"),
        ([[1, -1, 1]], "0 and 1"),
        (None, "expected"),
    ],
)
def test_a_bad_circuit_is_named(entry, message):
    with pytest.raises(InputError, match=f"c001.*{message}"):
        read({**CIRCUITS, "c001": entry})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"c000": {"000": 1}}', "missing.*c001"),
        ('[{"000": 1}]', "c001 missing"),
        (json.dumps({**CIRCUITS, "c002": {}}), "unknown circuit 'c002'"),
        (json.dumps({**CIRCUITS, "c001.qasm": {}}), "c001 is given twice"),
        ('{"c000": {}, "c000": {}}', "c000.*twice"),
        (CSV + "c001,011,3", "line 5.*c001.*twice"),
        (CSV + 'c001,111,"1,000"', "line 5.*ambiguous"),
        ("c000,0x,2\n" + CSV, "line 1"),
        ("c000,abc\n" + CSV, "line 1"),
        (SAMPLE.read_text().replace('"version": 1', '"version": 2'), "version 2.*upgrade"),
        pytest.param(dumped(np.save, np.array([{}, {}])), "pickled", id="pickle"),
    ],
)
def test_bad_files(saved, content, message):
    with pytest.raises(InputError, match=f"input.dat: .*{message}"):
        read(saved(content))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.dictionaries(st.integers(0, 2**70 - 1), st.integers(1, 9), min_size=1, max_size=5))
def test_round_trips_past_64_qubits(saved, table):
    counts = {format(value, "070b")[::-1]: count for value, count in table.items()}
    rows = "".join(f"c000,{bits},{count}\n" for bits, count in counts.items())
    shots = [list(map(int, bits)) for bits, count in counts.items() for _ in range(count)]
    Counts({"c000": counts}).save(path := saved(""))
    hexed = json.dumps({hex(value): count for value, count in table.items()})
    for content in (path.read_text(), rows, hexed, dumped(np.save, shots)):
        assert as_counts(saved(content), names=["c000"], qubits=70).circuits == {"c000": counts}
