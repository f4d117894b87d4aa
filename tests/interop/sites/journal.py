"""A site made by MkDocs with the Material theme, and what a reader expects of its pages."""

import shutil
import subprocess

FONT = "/usr/share/fonts/woff2/dejavu/DejaVuSerif.woff2"
SETTINGS = """
site_name: The Harbour Review
theme: {name: material, font: false}
extra_css: [assets/journal.css]
"""
FIGURE = """<svg xmlns="http://www.w3.org/2000/svg" width="240" height="80">
<path d="M0 40Q60 -30 120 40T240 40" fill="none" stroke="navy"/></svg>"""
SOURCES = {
    "index.md": "# Contents\n\n[Spring tides](articles/tides/index.md)",
    "articles/tides/index.md": (
        "# Spring tides\n\nThe water rises furthest at syzygy.\n\n![A curve](figure.svg)\n\n"
        "See also [the moon](../moon/index.md)."
    ),
    "articles/tides/figure.svg": FIGURE,
    "articles/moon/index.md": (
        "# The moon\n\nIt pulls hardest at perigee.\n\n![An orbit](figure.svg)"
    ),
    "articles/moon/figure.svg": FIGURE,
    "notes/fog.md": "# Sea fog\n\nIt lifts by noon.\n\nSee also [fog horns](fog-horns.md).",
    "notes/fog-horns.md": "# Fog horns\n\nTwo blasts a minute.",
    "assets/journal.css": (
        "@font-face { font-family: Journal; src: url(journal.woff2) }\n"
        ":root { --md-text-font: Journal }"
    ),
}


def build(home):
    for path, text in SOURCES.items():
        file = home / "docs" / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    shutil.copy(FONT, home / "docs/assets/journal.woff2")
    (home / "mkdocs.yml").write_text(SETTINGS)
    subprocess.run(["mkdocs", "build", "--quiet", "--strict"], cwd=home, check=True)
    return home / "site"


def assert_whole(browser, text, figures=0):
    """The page has its text, the theme's styles, its web font and its figures."""
    assert text in browser.text("article")
    header = "getComputedStyle(document.querySelector('.md-header'))"
    assert browser.evaluate(f"{header}.position") == "sticky"
    fonts = "document.fonts.ready.then(all => [...all].map(font => font.status))"
    assert browser.evaluate(fonts) == ["loaded"]
    widths = "[...document.querySelectorAll('article img')].map(image => image.naturalWidth)"
    assert browser.evaluate(widths) == [240] * figures


def search(browser, word):
    """Follows the first result. The theme fetches an index, and searches it in a web worker."""
    browser.click(".md-search__input")
    browser.wait_for_text(".md-search-result__meta", "Type to start searching")
    browser.type(".md-search__input", word)
    # The list is drawn again for each letter, so a click could fall on a link that has just gone.
    result = "document.querySelector('.md-search-result__link')"
    browser.goto(browser.wait_until(f"{result}?.innerText.includes('{word}') && {result}.href"))
