"""Certificates that were once accepted, or that once crashed the audit."""

import json

import pytest
from oracles import TESTS

MODEL, PROOF = TESTS / "fixtures" / "version1.bltl", TESTS / "fixtures" / "version1.json"


def only(name):
    document = json.loads(PROOF.read_text())
    document["specs"] = [spec for spec in document["specs"] if spec["name"] == name]
    return document


@pytest.mark.parametrize("place", [0, 1])
def test_a_false_entry_cannot_hide_beside_a_true_one(bltlc, write, place):
    document = only("barrier")
    nothing = {"kind": "piece", "risk": "0", "proof": None, "split": None}
    document["specs"].insert(place, {**document["specs"][0], "lower": "1", "piece": nothing})
    done = bltlc("audit", MODEL, write(json.dumps(document), "proof.json"))
    assert done.status == 1
    assert "2 proofs for this spec" in done.out


def test_a_term_that_makes_a_ball_infinite_is_refused(bltlc, write):
    document = only("box")
    (part,) = document["specs"][0]["piece"]["proof"]["obligations"].values()
    for term in part["terms"]:
        if term["bound"]["kind"] == "parabolas":
            term["bound"]["spreads"][1] = "1e-300"
    done = bltlc("audit", MODEL, write(json.dumps(document), "proof.json"))
    assert (done.status, "refused" in done.out) == (1, True)
