import json
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import pytest
from flint import fmpq
from oracles import TESTS, walk

import bltl
from bltl import limits
from bltl.geometry.intervals import Box, Interval
from bltl.proof import storage
from bltl.proof.encoding import decode, encode
from bltl.proof.kind import ObligationProof, Proof
from bltl.proof.table import KINDS, OBLIGATION_KINDS

FIXTURES = TESTS / "fixtures"
MODEL, PROOF = FIXTURES / "version1.bltl", FIXTURES / "version1.json"


@dataclass(frozen=True)
class Leaf:
    flag: bool = False


@dataclass(frozen=True)
class Record:
    count: int
    name: str
    share: fmpq
    table: bytes
    box: Box
    rows: tuple[tuple[int, ...], ...]
    pair: tuple[int, fmpq]
    named: Mapping[str, Leaf | int | None]
    spare: tuple[bool, ...] = ()
    more: dict[int, str] = field(default_factory=dict)


RECORD = Record(
    -(10**30),
    "θ",
    fmpq(-1, 3),
    bytes(range(256)),
    {0: Interval(None, fmpq(1, 10**9)), 12: Interval(fmpq(5, 2), None)},
    ((1, -2), ()),
    (1, fmpq(7)),
    {"a": Leaf(True), "b": 3, "c": None},
    (True, False),
)


def test_every_sort_of_field_survives_json():
    stored = json.loads(json.dumps(encode(RECORD)))
    assert decode(Record, stored, "record") == RECORD
    del stored["spare"], stored["more"]
    assert decode(Record, stored, "record").spare == ()
    del stored["count"]
    with pytest.raises(ValueError, match="record has no `count`"):
        decode(Record, stored, "record")


@pytest.mark.parametrize(
    "change",
    [
        {"count": True},
        {"count": 1.0},
        {"count": None},
        {"name": 1},
        {"share": 1},
        {"share": "1/0"},
        {"share": "1\n"},
        {"share": "\N{ARABIC-INDIC DIGIT ONE}"},
        {"name": []},
        {"count": "AAAA"},
        {"table": 1234},
        {"table": "AAA"},
        {"table": "not base64!!"},
        {"pair": None},
        {"pair": {"0": 1, "1": "2"}},
        {"named": {"a": []}},
        {"box": {"0": [None, None], "00": ["0", "1"]}},
        {"box": {"-1": [None, None]}},
        {"box": {"0": ["1"]}},
        {"rows": [[1, True]]},
        {"rows": "12"},
        {"pair": [1, "2", "3"]},
        {"named": {"a": {"kind": "record"}}},
        {"named": []},
        {"spare": [1]},
    ],
)
def test_a_value_of_another_type_is_not_converted(change):
    with pytest.raises(ValueError, match=f"record.{next(iter(change))}.* wrong kind"):
        decode(Record, {**json.loads(json.dumps(encode(RECORD))), **change}, "record")


def test_a_message_quotes_no_control_character():
    with pytest.raises(ValueError, match=r"^record\.named\.a\?\?\[2J has"):
        decode(
            Record,
            {**json.loads(json.dumps(encode(RECORD))), "named": {"a\n\x1b[2J": ""}},
            "record",
        )


def test_each_proof_has_its_own_name_and_its_base_class():
    for table, base in ((KINDS, Proof), (OBLIGATION_KINDS, ObligationProof)):
        assert all(issubclass(proof, base) for proof in table)
        assert len({proof.__name__.removesuffix("Proof").lower() for proof in table}) == len(table)


@pytest.mark.parametrize("stored", sorted(FIXTURES.glob("*.json")), ids=lambda path: path.stem)
def test_a_released_certificate_still_opens(stored):
    claims = {spec["name"]: spec for spec in json.loads(stored.read_text())["specs"]}
    program = bltl.load(stored.with_suffix(".bltl"))
    results = bltl.audit(program, stored).specs
    assert [result.name for result in results] == list(claims) == list(program.specs)
    for result in results:
        assert result.checked, result.notes
        assert result.exact_lower == Fraction(claims[result.name]["lower"])
        assert result.lower > 0.5 or result.upper < 0.9
    certificate = storage.read(stored)
    assert storage.loads(storage.dumps(certificate), "copy") == certificate
    assert f"version{certificate.version}" == stored.stem


def replaced(old, new):
    return lambda text: text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: text[:500], "truncated"),
        (lambda text: "[1, 2]", "not a bltl certificate"),
        (lambda text: "[" * 100_000, "not JSON"),
        (replaced("bltl-certificate", "other"), "not a bltl certificate"),
        (replaced('"version":1', '"version":3'), "version 3; this bltl reads versions 1 to 2"),
        (replaced('"version":1', '"version":0'), "version 0"),
        (replaced('"version":1', '"version":"1"'), "whole number, without quotes"),
        (replaced('"version":1', '"version":true'), "whole number"),
        (replaced('"version":1', '"version":1.0'), "whole number"),
        (replaced('"degree":', '"degree":0.5,"x":'), "degree has a value of the wrong kind"),
        (replaced('"risk":"', '"risk":"1e99999999'), "risk has a value"),
        (replaced('"lower":', '"lower":"1","lower":'), 'the key "lower" twice'),
        (replaced('"lower":', '"note":NaN,"lower":'), "NaN is not a number"),
        (replaced('"lower":', '"note":-Infinity,"lower":'), "Infinity is not a number"),
    ],
)
def test_unreadable_certificates(damage, complaint):
    with pytest.raises(bltl.BltlError, match=complaint):
        storage.loads(damage(PROOF.read_text()), "proof.json")


def test_an_oversized_certificate(monkeypatch):
    certificate = storage.read(PROOF)
    monkeypatch.setattr(limits, "CERTIFICATE_BYTES", 100)
    with pytest.raises(bltl.BltlError, match="larger than"):
        storage.read(PROOF)
    with pytest.raises(bltl.BltlError, match="too large"):
        storage.dumps(certificate)


def trivial(lower="0", **fields):
    piece = {"risk": "1", "proof": None}
    spec = {"name": "s", "lower": lower, "upper": None, "piece": piece, "refutation": None}
    return json.dumps({"format": storage.FORMAT, "version": 2, "specs": [spec], **fields})


@pytest.mark.parametrize(
    ("recorded", "given", "hint"),
    [
        ({"a": "0.4"}, {}, "It was made with `--set a=0.4`"),
        ({}, {"a": 0.4}, "It was made without --set"),
        ({"a": "0.4"}, {"a": 0.4}, None),
    ],
)
def test_a_refusal_names_the_values_that_the_proof_was_made_with(
    load, write, recorded, given, hint
):
    program = load("const a = 0.5\n" + walk("a*x + w"), **given)
    (result,) = bltl.audit(program, write(trivial("0.9", settings=recorded), "proof.json")).specs
    assert not result.checked
    hints = [note for note in result.notes if "--set" in note]
    assert [each.split(";")[0] for each in hints] == [hint] * bool(hint)


def test_a_saved_certificate_records_its_settings_and_its_rounding(load, tmp_path):
    program = load("const a = 0.5\n" + walk("a*x + sqrt(2)*w"), a=0.25)
    bltl.verify(program, method="gaussian").save_certificate(tmp_path / "proof.json")
    stored = storage.read(tmp_path / "proof.json")
    assert (stored.version, stored.settings, stored.rounded) == (2, {"a": "0.25"}, True)


def test_version_1_is_audited_with_the_rounding_of_its_day(load, write):
    # Exactly, x = 1/3 fails at once. Rounded to 30 digits, the bound lies above or below 1/3.
    lowers = {}
    for relation in ("<", ">"):
        text = walk("x", initial="x == 1/3", formula=f"x {relation} sqrt(1/9)", steps=1)
        for version in (1, 2):
            document = json.loads(trivial("1", version=version))
            proof = {"kind": "decomposition", "obligations": {}}
            document["specs"][0]["piece"] = {"risk": "0", "proof": proof}
            (result,) = bltl.audit(load(text), write(json.dumps(document), "proof.json")).specs
            lowers[relation, version] = result.lower
            assert any("version-1" in note for note in result.notes) == (result.lower == 1)
    assert lowers == {("<", 1): 0, ("<", 2): 0, (">", 1): 1, (">", 2): 0}


@pytest.mark.skipif(sys.platform == "win32", reason="the caps need `resource`")
def test_damaged_certificates_end_in_a_result_or_a_diagnostic():
    command = [sys.executable, TESTS / "fuzz_certificates.py", "0", "100"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert min(outcomes["bad input"], outcomes["refused"]) > 10
