"""Compiles the load generators. `python3 benches/peers/build.py FOLDER` compiles them all."""

import subprocess
import sys
from pathlib import Path

SOURCES = Path(__file__).resolve().parent / "generators"
FLAGS = ["-O2", "-Wall", "-Wextra", "-Werror"]
# For each generator: the sources it needs beside its own and round.c, then its libraries.
GENERATORS = {
    "pkinit": (["kerberos"], ["krb5"]),
    "rd_req": (["kerberos"], ["krb5"]),
    "plain": (["http"], []),
    "https": (["http"], ["ssl", "crypto"]),
    "negotiate": (["http", "spnego"], ["gssapi_krb5", "crypto"]),
}


def build(generator: str, folder: Path) -> Path:
    """Compiles one generator into the folder, and gives its path."""
    parts, libraries = GENERATORS[generator]
    sources = [SOURCES / f"{part}.c" for part in (generator, "round", *parts)]
    links = [f"-l{library}" for library in libraries]
    folder.mkdir(parents=True, exist_ok=True)
    program = folder / generator
    subprocess.run(["gcc", *FLAGS, "-o", program, *sources, *links], check=True, timeout=300)
    return program


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(f"usage: {sys.argv[0]} FOLDER")
    for name in GENERATORS:
        build(name, Path(sys.argv[1]))
