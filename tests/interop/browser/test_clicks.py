"""How many clicks lie between a link and the goods, for someone who takes each main button."""

import pytest
from accessibility import check_page
from clicking import Clicker

OFFERS = """
[[merchant.offer]]
path = "/licensed/**"
price = "2.00"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
price = "0"

[[merchant.offer]]
path = "/members/**"
price = "0.05"
members_only = true
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"

[[merchant.offer]]
path = "/**"
price = "0.50"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
discount = "40%"
"""
STUDENT = "Show that you are a student at uni.localhost, and "


@pytest.fixture
def reader(scene):
    """She has added her university, and has never been to the press."""
    scene.town.shop("press", f"[merchant.site]\n{OFFERS}")
    scene.add_issuer()
    return Clicker(scene.new_page(java_script_enabled=False))


def at_press(scene, path):
    scene.town.stock("press", path, f"<!doctype html><title>A page</title>the goods at {path}")
    return scene.town.url("press", path)


def test_three_for_the_first_article_two_for_the_next_and_none_for_her_own(scene, reader):
    first, second = at_press(scene, "/a.html"), at_press(scene, "/b.html")
    assert reader.follow(first)[1:] == ["Continue", STUDENT + "pay 0.30 USD"]
    assert reader.page.url == first and "the goods at /a.html" in reader.text()
    assert reader.follow(second)[1:] == ["Pay 0.30 USD"]
    assert "the goods at /b.html" in reader.text()
    assert reader.follow(first) == []
    assert "the goods at /a.html" in reader.text()
    assert scene.town.balance() == "9.40"


def test_three_for_the_first_licensed_page_and_none_for_the_others(scene, reader):
    labels = reader.follow(at_press(scene, "/licensed/a.html"))
    assert labels[1:] == ["Continue", STUDENT + "get it free"]
    assert "the goods at /licensed/a.html" in reader.text()
    assert reader.follow(at_press(scene, "/licensed/b.html")) == []
    assert "the goods at /licensed/b.html" in reader.text()
    assert scene.town.balance() == "10.00"


def test_three_for_goods_that_only_members_may_buy(scene, reader):
    labels = reader.follow(at_press(scene, "/members/a.html"))
    assert labels[1:] == ["Continue", STUDENT + "pay 0.05 USD"]
    assert "the goods at /members/a.html" in reader.text()
    assert scene.town.balance() == "9.95"


def test_the_same_at_a_merchant_with_no_site(scene, reader):
    links = [scene.link(path, ";CR_P") for path in ["/a.txt", "/b.txt"]]
    assert len(reader.follow(scene.town.url("shop", "/a.txt"))) == 3
    assert len(reader.follow(scene.town.url("shop", "/b.txt"))) == 2
    assert reader.follow(links[0]) == []
    assert "the goods at /a.txt" in reader.text()
    assert scene.town.balance() == "9.40"


def test_the_pages_on_the_way_are_accessible(scene, reader):
    clicker = Clicker(scene.page)
    clicker.open(at_press(scene, "/a.html"))
    clicker.click(scene.page.locator("#next"))
    check_page(scene.page, "first-visit")
    clicker.click(scene.page.locator("#next"))
    check_page(scene.page, "best-price")
    for path, name in [("/members/a.html", "best-price-members"), ("/licensed/a.html", "licence")]:
        clicker.open(at_press(scene, path))
        clicker.click(scene.page.locator("#next"))
        check_page(scene.page, name)
    scene.town.kill("uni")
    clicker.click(scene.page.locator("#next"))
    assert "Nothing was shown or paid" in clicker.text() and "os error" not in clicker.text()
    check_page(scene.page, "setback")
