"""The Debian package, unpacked outside the checkout."""

import os
import re
import subprocess
import urllib.request
from pathlib import Path

from town import OBOL

BUILD = Path(__file__).parents[2] / "packaging/build-deb"


def output(*command, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=300, check=False, **options
    )
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done.stdout


def test_the_package_has_its_manual_completions_and_units_and_runs_the_demo(town):
    root = town.home / "root"
    output("dpkg-deb", "--extract", output(BUILD, OBOL, town.home).strip(), root)
    share, obol = root / "usr/share", root / "usr/bin/obol"

    page = output("man", "obol-passport-convert", env={**os.environ, "MANPATH": str(share / "man")})
    assert "--authority" in page
    complete = (
        'source "$1"; COMP_WORDS=(obol pass); COMP_CWORD=1; _obol obol pass obol; echo "$COMPREPLY"'
    )
    assert (
        output("bash", "-c", complete, "-", share / "bash-completion/completions/obol")
        == "passport\n"
    )

    notices = (share / "doc/obol/THIRD-PARTY-NOTICES").read_text()
    for crate in "tokio", "rustls", "aws-lc-sys", "libmimalloc-sys":
        assert re.search(rf"^{crate} \d", notices, re.MULTILINE), crate
    assert "Copyright (c) Tokio Contributors" in notices
    assert "Microsoft Corporation, Daan Leijen" in notices, "mimalloc's C code has its own notice"

    units = {
        "obol@shop.service": "lib/systemd/system/obol@.service",
        "proxy.service": "usr/lib/systemd/user/obol-proxy.service",
    }
    for name, packaged in units.items():
        (town.home / name).write_text(
            (root / packaged).read_text().replace("/usr/bin/obol", str(obol))
        )
        output("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", town.home / name)
    output(
        "systemd-analyze",
        "security",
        "--offline=yes",
        "--threshold=25",
        town.home / "obol@shop.service",
    )

    town.spawn(
        "demo", "demo", "--no-open", "--port", str(town.port("proxy")), ready="Ctrl-C", program=obol
    )
    port = re.search(r"^http://shop.localhost:(\d+)", town.log("demo"), re.MULTILINE)[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/", timeout=60) as front:
        assert b"Ferry Press" in front.read()
