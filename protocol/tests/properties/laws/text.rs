//! Text: a file reads the same however it was saved, and what is printed is inert.

use obol_protocol::text::{Text, decode_file, is_control, spreadsheet_cell};

pub fn seeds() -> Vec<Vec<u8>> {
    let saved = ["a = 1\nb = \"é😀\"\n", " =1+1\u{202e}\u{1b}[2J"].map(saved_forms);
    saved.concat()
}

pub fn check(input: &[u8]) -> bool {
    let lossy = String::from_utf8_lossy(input);
    let line = Text::new(&lossy);
    assert!(!line.as_str().contains(is_control));
    assert_eq!(line.as_str().chars().count(), lossy.chars().count().min(Text::MAX_CHARS));
    assert_eq!(Text::new(line.as_str()), line);
    let cell = spreadsheet_cell(&lossy);
    assert!(!cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.ends_with(&*lossy));

    let Ok(text) = decode_file(input) else { return false };
    assert!(!text.contains(['\r', '\0']));
    for saved in saved_forms(&text) {
        assert_eq!(decode_file(&saved).as_ref(), Ok(&text));
    }
    true
}

/// `text` in each encoding with its byte-order mark, under each kind of line end.
pub fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let forms = ["\n", "\r\n", "\r"].map(|line_end| {
        let text = format!("\u{feff}{}", text.replace('\n', line_end));
        let wide = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        [text.clone().into_bytes(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)]
    });
    forms.concat()
}
