"""Prints the licences and notices of the crates in the `obol` program, as built on this system."""

import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

SOURCE = Path(__file__).parents[1]
NOTICE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
RULE = "=" * 78
PREFACE = """\
Obol is built from the crates below, with the C code that some of them carry, and from Rust's
standard library (MIT OR Apache-2.0, copyright The Rust Project Developers). Each list of crates is
followed by a text that they come with. None is changed, and `cargo vendor` in Obol's source fetches
the source of each.
"""

Package = dict[str, Any]


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--locked"]
    return subprocess.run(command, cwd=SOURCE, check=True, stdout=subprocess.PIPE).stdout.decode()


def linked_packages() -> list[Package]:
    """`cargo tree` knows what is really compiled, and `cargo metadata` where its source is."""
    tree = cargo("tree", "--package=obol", "--edges=normal", "--prefix=none", "--format={p}")
    linked = {" ".join(line.split()[:2]) for line in tree.splitlines()}
    packages = json.loads(cargo("metadata", "--format-version=1"))["packages"]
    return [
        package
        for package in packages
        if package["source"] is not None and f"{package['name']} v{package['version']}" in linked
    ]


def notices_of(package: Package) -> set[str]:
    """The texts anywhere in its source, since bundled C code has its own."""
    folder = Path(package["manifest_path"]).parent
    texts = {
        path.read_text("utf-8", errors="replace").strip()
        for path in folder.rglob("*")
        if path.is_file() and NOTICE_FILE.match(path.name) and path.suffix not in (".rs", ".py")
    }
    if texts:
        return texts
    authors = ", ".join(package["authors"]) or "its authors"
    stand_in = (
        f"Copyright {authors}. It is published with no licence file; the standard text of the\n"
        f"licence that it names applies. Its source is at {package['repository']}."
    )
    return {stand_in}


def main() -> None:
    crates_by_text: defaultdict[str, list[str]] = defaultdict(list)
    for package in linked_packages():
        for text in sorted(notices_of(package)):
            crate = f"{package['name']} {package['version']} ({package['license']})"
            crates_by_text[text].append(crate)
    print(PREFACE)
    for text, crates in crates_by_text.items():
        print(RULE, *crates, RULE, "", text, "", sep="\n")


if __name__ == "__main__":
    main()
