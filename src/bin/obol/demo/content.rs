//! The demo's files, which are inside the binary. `{{name}}` in them stands for that server's port.

use std::collections::HashMap;
use std::f32::consts::TAU;
use std::path::Path;

use anyhow::Result;
use obol_transport::files::{self, InFile};

type Ports = HashMap<&'static str, u16>;

macro_rules! embedded {
    ($($path:literal),* $(,)?) => { &[$(($path, include_str!(concat!("files/", $path)))),*] };
}

const PAGES: &[(&str, &str)] = embedded![
    "README.txt",
    "shop-goods/index.html",
    "shop-goods/quiz.html",
    "archive-goods/index.html"
];

const REST: &[(&str, &str)] = embedded![
    "bank.toml",
    "uni.toml",
    "club.toml",
    "shop.toml",
    "archive.toml",
    "shop-goods/style.css",
    "shop-goods/welcome.html",
    "shop-goods/quiz/four.html",
    "shop-goods/quiz/six.html",
    "shop-goods/essays/the-ferrymans-fee.html",
    "shop-goods/essays/small-change.txt",
    "shop-goods/data/coin-ladder.csv",
    "shop-goods/club/three-heads.svg",
    "archive-goods/charts/inner-harbour.txt",
    "archive-goods/letters/to-the-harbour-master.txt",
];

pub(super) fn write_pages(directory: &Path, ports: &Ports) -> Result<()> {
    write_templates(directory, PAGES, ports)
}

pub(super) fn write_rest(directory: &Path, ports: &Ports) -> Result<()> {
    write_templates(directory, REST, ports)?;
    write(&directory.join("shop-goods/audio/rowing-song.wav"), &rowing_song())
}

fn write_templates(directory: &Path, templates: &[(&str, &str)], ports: &Ports) -> Result<()> {
    templates.iter().try_for_each(|(path, template)| {
        let fill = |text: String, (name, port): (&&str, &u16)| {
            text.replace(&format!("{{{{{name}}}}}"), &port.to_string())
        };
        write(&directory.join(path), ports.iter().fold((*template).to_owned(), fill).as_bytes())
    })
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
    let (length, word) = (data.len() as u32, u32::to_le_bytes);
    let format =
        [&word(16)[..], &[1, 0, 1, 0], &word(RATE), &word(RATE * 2), &[2, 0, 16, 0]].concat();
    [&b"RIFF"[..], &word(36 + length), b"WAVEfmt ", &format, b"data", &word(length), &data].concat()
}
