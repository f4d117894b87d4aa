"""An HLS film that is sold as a bundle, and played by hls.js."""

import shutil
import subprocess

from publisher import HERE

HLS_JS = HERE.parents[2] / "target/node/node_modules/hls.js/dist/hls.min.js"
OFFERS = """
[[merchant.offer]]
path = "/films/**"
price = "2.00"
bundle = "/films/*/"

[[merchant.offer]]
path = "/hls.min.js"
public = true
"""
PLAYER = """<!doctype html><title>A film</title><video muted autoplay></video>
<script src="/hls.min.js"></script>
<script>
const hls = new Hls(), video = document.querySelector("video"), segments = new Set();
hls.on(Hls.Events.FRAG_BUFFERED, (_, data) => segments.add(data.frag.relurl));
video.onended = () => document.title = `Played ${segments.size} segments at ${video.videoWidth}`;
video.defaultPlaybackRate = 2;
hls.loadSource("film.m3u8");
hls.attachMedia(video);
</script>"""
# Four seconds, with a key frame and so a segment for each.
FFMPEG = (
    "ffmpeg -nostdin -loglevel error -f lavfi -i testsrc=duration=4:size=160x90:rate=10 "
    "-c:v libx264 -pix_fmt yuv420p -g 10 -hls_time 1 -hls_playlist_type vod film.m3u8"
)


def test_a_film_plays_to_its_end_for_one_charge(publisher, browser):
    publisher.stock("shop", "/hls.min.js", HLS_JS.read_bytes())
    publisher.stock("shop", "/films/tides/index.html", PLAYER)
    film = publisher.folder / "films/tides"
    subprocess.run(FFMPEG.split(), cwd=film, check=True)
    shutil.copytree(film, publisher.folder / "films/tides-2")
    publisher.open(OFFERS)

    assert publisher.enter(browser, "/films/tides/") == ["Continue", "Pay 2.00 USD"]
    browser.wait_until("document.title.startsWith('Played')")
    assert browser.evaluate("document.title") == "Played 4 segments at 160"
    for part in ("film.m3u8", "film0.ts"):
        assert browser.fetch(f"/films/tides-2/{part}")["status"] == 402
    assert publisher.balance() == "8.00"
