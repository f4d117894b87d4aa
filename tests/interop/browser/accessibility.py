"""Checks a page with axe-core, wide and at phone width, in light and in dark.

With SCREENSHOTS set to a folder, it also saves pictures of each page that is given a name.
"""

import os
from pathlib import Path

from playwright.sync_api import Page

AXE = Path(__file__).parents[3] / "target/node/node_modules/axe-core/axe.min.js"
LOOKS = [("wide", 860, "light"), ("phone", 360, "light"), ("phone", 360, "dark")]
# The rules of WCAG 2.2, such as the size of what a finger must hit, are off unless asked for.
FINDINGS = """async () => {
    const { violations } = await axe.run({ rules: { "target-size": { enabled: true } } });
    return violations
        .filter(rule => ["serious", "critical"].includes(rule.impact))
        .flatMap(rule => rule.nodes.map(node => `${rule.id}: ${node.html} ${node.failureSummary}`));
}"""


def check_page(page: Page, name: str | None = None) -> None:
    """Fails on a serious or critical finding, or if the page scrolls sideways.

    The page must stay put meanwhile, so not one that reloads itself or moves on.
    """
    size = page.viewport_size
    # The page's policy forbids scripts of its own, and does not bind the browser's debugger.
    page.evaluate(AXE.read_text())
    for look, width, scheme in LOOKS:
        page.set_viewport_size({"width": width, "height": 640})
        page.emulate_media(color_scheme=scheme)
        if name and (folder := os.environ.get("SCREENSHOTS")):
            page.screenshot(path=Path(folder, f"{name}-{look}-{scheme}.png"), full_page=True)
        findings = page.evaluate(FINDINGS)
        if page.evaluate("document.documentElement.scrollWidth") > width:
            findings.append("the page scrolls sideways")
        assert not findings, f"{name or page.url}, {look} and {scheme}: " + "\n".join(findings)
    page.emulate_media(color_scheme="null")
    page.set_viewport_size(size)
