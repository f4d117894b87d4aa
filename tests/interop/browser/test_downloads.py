"""Whatever a browser does with the goods, she sees that she paid, and gets them with no more clicks."""

SAVED = ["table.csv", "papers.zip"]
# The wallet offers these for viewing, and neither browser can show them.
SAVED_UNASKED = ["song.aiff", "film.avi", "scan.tiff"]
SHOWN = {"paper.pdf": "application/pdf", "talk.mp3": "audio/mpeg"}


def pay_for(scene, browser, name):
    browser.goto(scene.link(f"/{name}"))
    browser.click("#next")


def test_a_download_starts_by_itself_and_leaves_the_receipt_in_view(scene, browser):
    scene.introduce()
    browser.goto(scene.secret_link)
    for count, name in enumerate(SAVED + SAVED_UNASKED, 1):
        pay_for(scene, browser, name)
        assert browser.downloaded(name) == f"the goods at /{name}".encode()
        browser.wait_for_text("h1", "Paid")
        assert name in browser.text("main")
        assert f"{10 - count / 2:.2f} USD" in browser.text("main")
        assert browser.evaluate("!document.querySelector('#next')")


def test_a_receipt_moves_on_to_what_the_browser_can_show(scene, browser):
    scene.introduce()
    browser.goto(scene.secret_link)
    for name, media_type in SHOWN.items():
        pay_for(scene, browser, name)
        browser.wait_until(f"location.origin != '{scene.wallet}'")
        assert browser.url.endswith(f"/{name}")
        assert browser.evaluate("document.contentType") == media_type
    assert scene.town.balance() == "9.00"
