//! The demo's files, which are inside the binary. `{{name}}` in them stands for that server's port,
//! or for a shared part.

use std::collections::HashMap;
use std::f32::consts::TAU;
use std::path::Path;

use anyhow::Result;
use obol_transport::files::{self, InFile};

type Ports = HashMap<&'static str, u16>;

macro_rules! embedded {
    ($($path:literal),* $(,)?) => { &[$(($path, include_str!(concat!("files/", $path)))),*] };
}

/// How a page's link to the wallet begins. The port follows.
const WALLET_LINK: &str = "href=\"http://localhost:";

/// What several files share, under the names by which they ask for it.
const PARTS: &[(&str, &str)] = &[
    ("{{head}}", include_str!("files/parts/head.html")),
    ("{{shop-header}}", include_str!("files/parts/shop-header.html")),
    ("{{archive-header}}", include_str!("files/parts/archive-header.html")),
    ("{{kiosk-header}}", include_str!("files/parts/kiosk-header.html")),
    ("{{essay}}", include_str!("files/parts/essay.html")),
    ("{{footer}}", include_str!("files/parts/footer.html")),
    ("{{style}}", include_str!("files/parts/style.css")),
];

const FILES: &[(&str, &str)] = embedded![
    "README.txt",
    "bank.toml",
    "uni.toml",
    "club.toml",
    "shop.toml",
    "archive.toml",
    "kiosk.toml",
    "shop-goods/art/crossing.svg",
    "shop-goods/art/current.svg",
    "shop-goods/art/gate.svg",
    "shop-goods/club/three-heads.svg",
    "shop-goods/data/coin-ladder.csv",
    "shop-goods/essays/small-change.txt",
    "shop-goods/essays/the-ferrymans-fee.html",
    "shop-goods/essays/the-slow-way-across/index.html",
    "shop-goods/essays/the-slow-way-across/two-crossings.svg",
    "shop-goods/index.html",
    "shop-goods/logo.svg",
    "shop-goods/quiz.html",
    "shop-goods/quiz/four.html",
    "shop-goods/quiz/six.html",
    "shop-goods/style.css",
    "shop-goods/welcome.html",
    "archive-goods/art/harbour.svg",
    "archive-goods/charts/inner-harbour.txt",
    "archive-goods/essays/the-ferrymans-fee.html",
    "archive-goods/index.html",
    "archive-goods/letters/long-nights.svg",
    "archive-goods/letters/the-last-word.html",
    "archive-goods/letters/the-oil-account.html",
    "archive-goods/letters/to-the-harbour-master.html",
    "archive-goods/logo.svg",
    "archive-goods/style.css",
    "kiosk-goods/index.html",
    "kiosk-goods/logo.svg",
    "kiosk-goods/style.css",
    "kiosk-goods/the-ferrymans-fee.html",
];

pub(super) fn write_all(directory: &Path, ports: &Ports) -> Result<()> {
    for (path, template) in FILES {
        write(&directory.join(path), fill(template, ports).as_bytes())?;
    }
    // The essay's picture, which all three sellers have.
    for goods in ["archive-goods", "kiosk-goods", "shop-goods"] {
        write(&directory.join(goods).join("art/coin.svg"), include_bytes!("files/parts/coin.svg"))?;
    }
    write(&directory.join("shop-goods/audio/rowing-song.wav"), &rowing_song())
}

/// Points the pages at the wallet's port, which can differ from run to run.
///
/// They are edited and not written afresh, since an earlier version's folder has other goods and
/// offers than today's pages link to.
pub(super) fn relink_pages(directory: &Path, wallet_port: u16) -> Result<()> {
    for (name, _) in FILES.iter().filter(|(name, _)| name.ends_with(".html")) {
        let path = directory.join(name);
        if path.exists() {
            let page = std::fs::read_to_string(&path).in_file(&path)?;
            let relinked = relink(&page, wallet_port);
            if relinked != page {
                write(&path, relinked.as_bytes())?;
            }
        }
    }
    Ok(())
}

fn fill(template: &str, ports: &Ports) -> String {
    let mut text = template.to_owned();
    for &(marker, part) in PARTS {
        text = text.replace(marker, part.trim_end());
    }
    for (name, port) in ports {
        text = text.replace(&format!("{{{{{name}}}}}"), &port.to_string());
    }
    text
}

fn relink(page: &str, wallet_port: u16) -> String {
    let mut pieces = page.split(WALLET_LINK);
    let mut relinked = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        relinked.push_str(WALLET_LINK);
        relinked.push_str(&wallet_port.to_string());
        relinked.push_str(piece.trim_start_matches(|c: char| c.is_ascii_digit()));
    }
    relinked
}

fn write(path: &Path, contents: &[u8]) -> Result<()> {
    Ok(std::fs::create_dir_all(files::parent(path))
        .and_then(|()| std::fs::write(path, contents))
        .in_file(path)?)
}

/// A plucked tune as 16-bit mono WAV, computed so that the repository holds no recording.
fn rowing_song() -> Vec<u8> {
    const RATE: u32 = 16_000;
    const SEMITONES_FROM_A: [i8; 24] =
        [-7, -4, 0, -2, -4, -2, 0, 0, 3, 0, -2, -4, -7, -4, -2, -2, 0, 3, 5, 3, 0, -2, -4, -7];
    let samples = SEMITONES_FROM_A.iter().flat_map(|semitones| {
        let hertz = 440.0 * (f32::from(*semitones) / 12.0).exp2();
        (0..RATE / 2).map(move |at| {
            let seconds = at as f32 / RATE as f32;
            let loudness = (seconds * 200.0).min(1.0) * (-8.0 * seconds).exp();
            (9000.0 * loudness * (TAU * hertz * seconds).sin()) as i16
        })
    });
    let data: Vec<u8> = samples.flat_map(i16::to_le_bytes).collect();
    let length = data.len() as u32;
    let word = u32::to_le_bytes;
    let format =
        [&word(16)[..], &[1, 0, 1, 0], &word(RATE), &word(RATE * 2), &[2, 0, 16, 0]].concat();
    [&b"RIFF"[..], &word(36 + length), b"WAVEfmt ", &format, b"data", &word(length), &data].concat()
}
