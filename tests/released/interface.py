"""Checks that the public interface of the crate `obol` only grows.

It reads the pages that `cargo doc` made, because those also show what the crate re-exports from its
private parts, and compares each declaration with the list in interface.txt.
"""

import argparse
import html
import re
import sys
from pathlib import Path

RECORD = Path(__file__).with_name("interface.txt")

# The compiler's own markers, which stable Rust cannot name.
UNSTABLE_TRAITS = re.compile(r"\b(Freeze|UnsafeUnpin|StructuralPartialEq) for ")
HEADER = re.compile(r'<h([34]) class="code-header">(.*?)</h\1>', re.DOTALL)
DECLARATION = re.compile(r'<pre class="rust item-decl">(.*?)</pre>', re.DOTALL)
FIELD = re.compile(r'<span id="structfield\.[^>]*>.*?<code>(.*?)</code>', re.DOTALL)


def plain(markup: str) -> str:
    """The text on one line, however rustdoc wrapped it."""
    markup = re.sub(r"<summary.*?</summary>", "", markup, flags=re.DOTALL)
    text = html.unescape(re.sub(r"<[^>]*>", "", markup.replace("<div", " <div")))
    text = " ".join(text.replace("ⓘ", "").split())
    return re.sub(r",? (?=\))", "", text.replace("( ", "("))


def without_parameter_names(signature: str) -> str:
    """A caller cannot name a parameter, so renaming one breaks nothing."""
    return re.sub(r"(?<=[( ])[a-z_][a-z_0-9]*: ", "", signature)


def declarations(page: str) -> list[str]:
    """What one item's page promises."""
    found = DECLARATION.search(page)
    if found is None:
        return []
    declaration = plain(found[1])
    # With all its members public and no `non_exhaustive`, one more would break a caller's `match`.
    if "non_exhaustive" in declaration or "private fields" in declaration:
        declaration = re.split(r" ?[{(]", declaration.removeprefix("#[non_exhaustive]"))[0].strip()
    lines = [declaration]
    lines += [f"field {plain(field)}" for field in FIELD.findall(page)]
    own_part = page.split('<h2 id="blanket-implementations"')[0]
    in_trait = False
    for level, markup in HEADER.findall(own_part):
        text = plain(markup)
        if level == "3":
            in_trait = text.startswith("impl") and " for " in text
            is_promise = not UNSTABLE_TRAITS.search(text) and " !" not in text
            if in_trait and is_promise:
                lines.append(text)
            elif not text.startswith("impl"):
                lines.append(f"variant {text}")
        elif not in_trait or text.startswith("type "):
            lines.append(without_parameter_names(text))
    return lines


def read_interface(folder: Path) -> set[str]:
    interface = set()
    for page in folder.rglob("*.*.html"):
        name = "::".join([*page.parent.relative_to(folder).parts, page.stem.split(".")[1]])
        interface |= {f"{name}: {line}" for line in declarations(page.read_text("utf-8"))}
    return interface


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, help="the folder target/doc/obol")
    parser.add_argument("--add", action="store_true", help="record what is new")
    arguments = parser.parse_args()

    recorded = set(RECORD.read_text("utf-8").splitlines())
    current = read_interface(arguments.pages)
    if arguments.add:
        recorded |= current
        RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded)), "utf-8")
    for line in sorted(recorded - current):
        print(f"gone or changed, which breaks programs: {line}", file=sys.stderr)
    for line in sorted(current - recorded):
        print(f"new; if it is to stay for good, record it with --add: {line}", file=sys.stderr)
    if recorded != current or not current:
        return 1
    print(f"the crate still has all {len(recorded)} recorded declarations")
    return 0


if __name__ == "__main__":
    sys.exit(main())
