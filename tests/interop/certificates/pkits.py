"""`obol cert verify` on NIST's PKITS. OBOL_PKITS names the folder that holds `cases.tsv`.

The suite is not in the repository, so pytest runs this file only when it is named, as .ci/run does.
"""

import csv
import os
import subprocess
from pathlib import Path

import pytest

from town import OBOL

FOLDER = Path(os.environ["OBOL_PKITS"])
MANUAL = Path(__file__).parents[3] / "docs" / "certificates.md"
with open(FOLDER / "cases.tsv", newline="") as table:
    CASES = list(csv.DictReader(table, delimiter="\t"))

# The valid cases that are refused, under the feature that both the message and the manual name.
UNSUPPORTED = {
    "DSA": {"40104", "40105"},
    "issuer names that differ in case, spacing or encoding": {"40303", "40305", "40311"},
    "unique identifiers": {"40306"},
    "CRLs signed with a separate key": {"40419"},
    "self-issued certificates": {"40615"},
    "name constraints on directory names": {"41304", "41305", "41311", "41314", "41319"},
    "name constraints on e-mail addresses in subjectAltName": {"41323", "41325"},
    "name constraints on URIs": {"41334"},
}


def verify(case):
    command = [OBOL, "cert", "verify", case["cert"], "--anchor", "TrustAnchorRootCertificate.crt"]
    for option, column in (("--with", "with"), ("--crl", "crls")):
        for name in case[column].replace(",", " ").split():
            command += [option, name]
    command += ["--at", "2020-01-01T00:00:00Z"]
    return subprocess.run(
        command, cwd=FOLDER, capture_output=True, text=True, timeout=60, check=False
    )


def test_the_suite_is_there():
    assert {case["expect"] for case in CASES} == {"valid", "invalid"}
    valid = {case["id"] for case in CASES if case["expect"] == "valid"}
    assert set().union(*UNSUPPORTED.values()) < valid


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    done = verify(case)
    feature = next((name for name, ids in UNSUPPORTED.items() if case["id"] in ids), None)
    assert "os error" not in done.stderr
    if case["expect"] == "invalid":
        assert done.returncode == 1, done.stdout
    elif feature:
        assert done.returncode == 1
        assert feature in done.stderr and "unsupported" in done.stderr
        assert feature.lower() in MANUAL.read_text().lower()
    else:
        assert done.returncode == 0, done.stderr
