"""The check that every page must pass can fail."""

import pytest
from accessibility import check_page

PAGE = "<!doctype html><html lang=en><title>A page</title><main><h1>A page</h1>{}</main>"
DIM_IN_THE_DARK = "<style>@media (prefers-color-scheme: dark) { h1 { color: #ddd } }</style>"


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ("<input>", "wide and light: label"),
        (DIM_IN_THE_DARK, "phone and dark: color-contrast"),
        ("<p style='width: 500px'>Wide</p>", "phone and light: the page scrolls sideways"),
    ],
)
def test_a_planted_fault_is_found(chromium, fault, finding):
    with chromium.new_page() as page:
        page.set_content(PAGE.format(""))
        check_page(page)
        page.set_content(PAGE.format(fault))
        with pytest.raises(AssertionError, match=finding):
            check_page(page)
