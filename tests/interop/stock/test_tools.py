"""Everyday tools that buy through the wallet, with nothing but a token."""

import json
import os
import subprocess
import sys
import urllib.request

import pytest

GOODS = "the goods in papers"
URLLIB = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode(), end='')"
NODE = """
fetch(process.argv[1], {headers: JSON.parse(process.argv[2])})
    .then(async reply => console.log(reply.status, await reply.text()))
"""
FILM = "-f lavfi -i testsrc=duration=2:size=160x90:rate=10 -c:v libx264 -pix_fmt yuv420p -g 10"


class Tools:
    def __init__(self, town):
        self.town = town
        self.link = town.proxy()
        limits = ("--per-item", "1", "--per-day", "9")
        self.token = town.obol("wallet", "token", "add", "tools", *limits).stdout.strip()
        self.address = f"127.0.0.1:{town.port('proxy')}"

    def run(self, *command, succeeds=True, **variables):
        """Runs a tool that has no settings of its user's, and returns what it printed."""
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.town.home), **variables}
        done = subprocess.run(
            command,
            cwd=self.town.home,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        assert (done.returncode == 0) == succeeds, f"{command}: {done.stderr}"
        return done.stdout if succeeds else done.stderr

    def through_proxy(self, *command, **variables):
        return self.run(
            *command, http_proxy=f"http://token:{self.token}@{self.address}", **variables
        )

    def buy(self, path):
        wish = json.dumps({"url": self.town.url("shop", path), "max_price": "1"}).encode()
        headers = {"Authorization": f"Bearer {self.token}"}
        request = urllib.request.Request(f"http://{self.address}/api/v1/buy", wish, headers)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=120) as answer:
            return json.load(answer)["goods_url"]


@pytest.fixture
def tools(market):
    return Tools(market)


def test_python_and_node_fetch_goods_url(tools):
    url = tools.buy("/papers/a.txt")
    assert tools.run(sys.executable, "-c", URLLIB, url) == GOODS
    assert tools.run("node", "-e", NODE, url, "{}") == f"200 {GOODS}\n"
    assert tools.run("node", "-e", NODE, url, '{"Range": "bytes=4-8"}') == "206 goods\n"


def test_a_browser_opens_goods_url_in_the_items_own_origin_and_no_page_reads_it(
    tools, chromium, hostile
):
    tools.town.stock("shop", "/papers/a.html", "<script>document.title = origin</script>")
    url = tools.buy("/papers/a.html")
    with chromium.new_context() as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.goto(url)
        assert page.title().endswith(f".localhost:{tools.town.port('proxy')}")
        read = "([url, mode]) => fetch(url, {mode}).then(() => 'read', () => 'blocked')"
        for other in [hostile("", "127.0.0.1"), f"http://{tools.address}/healthz"]:
            page.goto(other)
            for mode in ["cors", "no-cors"]:
                assert page.evaluate(read, [url, mode]) == "blocked"


@pytest.mark.parametrize(
    "command",
    [
        ("curl", "-qsSf"),
        ("curl", "-qsSf", "--proxy-anyauth"),
        ("wget", "-nv", "-O-"),
        (sys.executable, "-c", URLLIB),
    ],
    ids=["curl", "curl-anyauth", "wget", "urllib"],
)
def test_a_download_is_paid_for_once(tools, command):
    assert tools.through_proxy(*command, tools.town.url("shop", "/papers/a.txt")) == GOODS
    assert tools.town.balance() == "9.50"


@pytest.mark.parametrize("language", ["", "de"])
def test_git_clones_a_repository_that_has_a_price(tools, language):
    town = tools.town
    (town.home / "source").mkdir()
    (town.home / "source/tides.txt").write_text("high at noon")
    git = ("git", "-c", "user.name=Alice", "-c", "user.email=alice@example.org")
    for step in ["init", "add .", "commit -m Begin", "clone --bare . ../shop/papers/tides.git"]:
        tools.run(*git, "-C", "source", *step.split())
    # The first commit is in a pack, and the second in loose files.
    tools.run(*git, "-C", "shop/papers/tides.git", "repack", "-ad")
    tools.run(*git, "-C", "source", "commit", "--allow-empty", "-m", "Again")
    tools.run(*git, "-C", "source", "push", "../shop/papers/tides.git", "HEAD")
    tools.run(*git, "-C", "shop/papers/tides.git", "update-server-info")

    url = town.url("shop", "/papers/tides.git")
    refused = tools.run("git", "clone", url, succeeds=False, http_proxy=tools.address)
    assert "407" in refused
    assert town.balance() == "10.00"
    # With a language, git sends Accept-Language as a browser does.
    tools.through_proxy("git", "clone", url, LANG="C.UTF-8", LANGUAGE=language)
    assert (town.home / "tides/tides.txt").read_text() == "high at noon"
    assert tools.run("git", "-C", "tides", "log", "--format=%s") == "Again\nBegin\n"
    # HEAD, the two lists, the pack, its index and the loose commit.
    assert town.balance() == "7.00"


@pytest.mark.parametrize(
    ("film", "options", "left"),
    [("film.mp4", "", "9.50"), ("film.m3u8", "-hls_time 1 -hls_playlist_type vod", "8.50")],
)
def test_ffmpeg_reads_every_frame_and_pays_once_for_each_file(tools, film, options, left):
    ffmpeg = ("ffmpeg", "-nostdin", "-loglevel", "error")
    tools.run(*ffmpeg, *FILM.split(), *options.split(), f"shop/papers/{film}")
    digest = ("-f", "md5", "-")
    bought = tools.through_proxy(*ffmpeg, "-i", tools.town.url("shop", f"/papers/{film}"), *digest)
    assert bought == tools.run(*ffmpeg, "-i", f"shop/papers/{film}", *digest)
    assert tools.town.balance() == left


def test_chromium_is_led_to_the_wallet_and_never_asked_for_a_token(tools, launch):
    town = tools.town
    item = town.url("shop", "/papers/a.txt")
    # It would answer any challenge with this token, and the purchase would show in the balance.
    proxy = {"server": f"http://{tools.address}", "username": "token", "password": tools.token}
    browser = launch()
    try:
        page = browser.new_page(proxy=proxy)
        page.set_default_timeout(60_000)
        page.goto(tools.link)
        arrived = page.goto(item)
        assert arrived.request.redirected_from.response().status == 303
        assert page.url.startswith(f"http://localhost:{town.port('proxy')}/")

        town.stock("shop", "/about.html", "<p>A page that may run scripts")
        assert page.goto(town.url("shop", "/about.html")).status == 200
        disguised = """url => fetch(url, {redirect: 'manual', headers: {
            'User-Agent': 'git/2.47.3', 'Accept-Language': '', 'Accept-Encoding': 'deflate'
        }}).then(reply => reply.type)"""
        assert page.evaluate(disguised, item) == "opaqueredirect"
        assert town.balance() == "10.00"
    finally:
        browser.close()
