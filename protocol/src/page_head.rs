//! The title and description that a page gives itself.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use html5gum::{DefaultEmitter, StartTag, Token, Tokenizer};

use crate::text::Text;

/// Enough for a summary, and too little to give an article away.
const MAX_CHARS: usize = 400;

/// What the head of an HTML page says of the page.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PageHead {
    /// Its `og:title`, or else its `<title>`.
    pub title: Option<Text>,
    /// Its summary, from a `<meta>`.
    pub description: Option<Text>,
}

/// What a head holds, as bytes in the page's own encoding or as UTF-8.
#[derive(Default)]
struct HeadTags {
    title: Vec<u8>,
    shared_title: Vec<u8>,
    description: Vec<u8>,
    shared_description: Vec<u8>,
    charset: Option<&'static Encoding>,
}

impl PageHead {
    /// How much of a page is read. Some heads hold whole style sheets.
    pub const READ_BYTES: usize = 128 << 10;

    /// Many sites end each title with their name, which the paywall shows already.
    pub fn without_publisher(self, name: &Text) -> Self {
        let shorten = |title: &Text| {
            let start = title.as_str().strip_suffix(name.as_str())?.trim_end();
            let start = start.strip_suffix(['-', '–', '—', '|', '·'])?.trim_end();
            (!start.is_empty()).then(|| Text::new(start))
        };
        Self { title: self.title.as_ref().and_then(shorten).or(self.title), ..self }
    }

    /// `media_type` is the `Content-Type` that the page came with, if it came with one.
    pub fn read(start: &[u8], media_type: Option<&str>) -> Self {
        // A page that was cut in the middle of a character is still UTF-8.
        let is_utf8 = !str::from_utf8(start).is_err_and(|error| error.error_len().is_some());
        let encoding = media_type
            .and_then(|media_type| charset_in(media_type.as_bytes()))
            .or_else(|| HeadTags::in_page(start).charset.map(Encoding::output_encoding))
            .unwrap_or(if is_utf8 { UTF_8 } else { WINDOWS_1252 });
        // A byte-order mark overrides that.
        let found = HeadTags::in_page(encoding.decode(start).0.as_bytes());
        Self {
            title: tidy(&found.shared_title).or_else(|| tidy(&found.title)),
            description: tidy(&found.description).or_else(|| tidy(&found.shared_description)),
        }
    }
}

/// Whether goods of this media type are a page, and so have a head.
pub fn is_html(media_type: &str) -> bool {
    let essence = media_type.split(';').next().unwrap_or_default().trim();
    ["text/html", "application/xhtml+xml"].iter().any(|html| essence.eq_ignore_ascii_case(html))
}

impl HeadTags {
    fn in_page(page: &[u8]) -> Self {
        let mut emitter = DefaultEmitter::default();
        emitter.naively_switch_states(true);
        let mut found = Self::default();
        let mut is_in_title = false;
        for Ok(token) in Tokenizer::new_with_emitter(page, emitter) {
            match token {
                Token::StartTag(tag) => match &tag.name[..] {
                    b"title" => is_in_title = found.title.is_empty(),
                    b"meta" => found.note(&tag),
                    // An image's own title is not the page's.
                    b"body" | b"svg" => break,
                    _ => {}
                },
                Token::String(text) if is_in_title => found.title.extend_from_slice(&text.value),
                Token::EndTag(_) => is_in_title = false,
                _ => {}
            }
        }
        found
    }

    fn note(&mut self, meta: &StartTag<()>) {
        let attribute = |name: &str| meta.attributes.get(name.as_bytes()).map(|it| &it.value[..]);
        let content = attribute("content").unwrap_or_default();
        let name = ["name", "property", "http-equiv"].into_iter().find_map(attribute);
        match &name.unwrap_or_default().to_ascii_lowercase()[..] {
            b"description" => self.description = content.into(),
            b"og:description" => self.shared_description = content.into(),
            b"og:title" => self.shared_title = content.into(),
            b"content-type" => self.charset = self.charset.or(charset_in(content)),
            _ => self.charset = self.charset.or(attribute("charset").and_then(Encoding::for_label)),
        }
    }
}

fn charset_in(media_type: &[u8]) -> Option<&'static Encoding> {
    let media_type = String::from_utf8_lossy(media_type).to_ascii_lowercase();
    let label = media_type.split_once("charset=")?.1.split(';').next()?;
    Encoding::for_label(label.trim_matches([' ', '"']).as_bytes())
}

fn tidy(text: &[u8]) -> Option<Text> {
    let text = String::from_utf8_lossy(text);
    let line = text.split_ascii_whitespace().collect::<Vec<_>>().join(" ");
    let mut kept: String = line.chars().take(MAX_CHARS).collect();
    if kept.len() < line.len() {
        kept.push('…');
    }
    (!kept.is_empty()).then(|| Text::new(&kept))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn title(page: &[u8], media_type: Option<&str>) -> Option<String> {
        PageHead::read(page, media_type).title.map(|title| title.to_string())
    }

    #[test]
    fn a_head_is_read_as_a_browser_would() {
        let page = b"<!-- <title>no</title> --><script>'<title>no</title>'</script>\
            <TITLE>\n Tides &amp; <b>Moons</b></TITLE><meta content='Why&#33;' NAME=Description>";
        let head = PageHead::read(page, None);
        assert_eq!(head.title, Some(Text::new("Tides & <b>Moons</b>")));
        assert_eq!(head.description, Some(Text::new("Why!")));
        assert_eq!(
            title(b"<title>a | b</title><meta property=og:title content=a>", None).unwrap(),
            "a"
        );
        assert_eq!(title(b"<p>paid text<svg><title>an icon</title></svg>", None), None);
        assert!(
            title(&[b"<title>", &[b'x'; 9000][..]].concat(), None).is_none_or(|it| it.len() < 500)
        );
    }

    #[test]
    fn the_publishers_name_comes_off_the_end_of_a_title() {
        for (given, shown) in [("Tides - Review", "Tides"), ("In Review", "In Review")] {
            let head = PageHead { title: Some(Text::new(given)), description: None };
            assert_eq!(head.without_publisher(&Text::new("Review")).title, Some(Text::new(shown)));
        }
    }

    #[test]
    fn a_title_reads_the_same_in_any_encoding() {
        let utf16 = "\u{feff}<title>é</title>".encode_utf16().flat_map(u16::to_le_bytes);
        for (page, media_type) in [
            ("<title>é</title>".as_bytes(), None),
            (b"<title>\xe9</title>", None),
            (b"<meta charset=macintosh><title>\x8e</title>", Some("text/html")),
            (b"<meta charset=utf-8><title>\xe9</title>", Some("text/html; charset=ISO-8859-1")),
            (&utf16.collect::<Vec<_>>(), None),
        ] {
            assert_eq!(title(page, media_type).unwrap(), "é", "{page:?}");
        }
    }
}
