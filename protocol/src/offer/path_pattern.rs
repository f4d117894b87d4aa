//! Patterns for paths.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use globset::{GlobBuilder, GlobMatcher};
use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use crate::encoding::{Invalid, serde_as_text};

/// Paths: `*` stays within one segment, and `**` crosses any number.
///
/// People copy a name from an address bar or a file manager. So a pattern also matches with its
/// escapes decoded, with its brackets or braces taken as they stand, and in any normal form.
#[derive(Clone, Debug)]
pub struct PathPattern {
    written: String,
    exact: Vec<GlobMatcher>,
    lax: Vec<GlobMatcher>,
}

serde_as_text!(PathPattern, "a path pattern such as \"/papers/**\"");

impl PathPattern {
    /// Whether the pattern covers a decoded path.
    pub fn matches(&self, path: &str) -> bool {
        let path = composed(path);
        self.exact.iter().any(|reading| reading.is_match(&*path))
    }

    /// Whether it covers a decoded path for a server that ignores letter case and width.
    pub fn matches_laxly(&self, path: &str) -> bool {
        let path = folded(path);
        self.lax.iter().any(|reading| reading.is_match(&*path))
    }

    /// The pattern as it was written.
    pub fn as_str(&self) -> &str {
        &self.written
    }

    /// One decoded path of the kind that the pattern describes, if it is simple enough to tell.
    pub fn example(&self) -> Option<String> {
        let mut example = percent_decode_str(&self.written).decode_utf8_lossy().into_owned();
        while let Some((before, rest)) = example.split_once('{')
            && let Some((choices, after)) = rest.split_once('}')
        {
            example = [before, choices.split(',').next()?, after].concat();
        }
        let example = example.replace("**", "*/*").replace('*', "example");
        self.matches(&example).then_some(example)
    }

    /// Why the pattern is unlikely to match what its author meant.
    pub fn doubt(&self) -> Option<&'static str> {
        let written = self.written.as_str();
        let segments = || written.split(['/', '{', ',', '}']);
        if written.split_once('?').is_some_and(|(_, query)| query.contains('=')) {
            Some("a pattern does not see the query; list its parameters in query")
        } else if written.contains("//") || written.contains("/./") || written.contains("/../") {
            Some("no path has an empty, . or .. segment")
        } else if written.contains("\\*") {
            Some("a backslash makes * an ordinary character; separate folders with /")
        } else if written.ends_with(char::is_whitespace) {
            Some("it ends with a space")
        } else if written.split('{').skip(1).any(|choices| choices.contains(", ")) {
            Some("a space after a comma is part of the name")
        } else if segments().any(|segment| segment.contains("**") && segment != "**") {
            Some("** crosses folders only as a whole segment, as in /papers/**/*.pdf")
        } else {
            None
        }
    }
}

impl FromStr for PathPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if !text.starts_with('/') {
            return Err(Invalid::value(text, "a path pattern", "it must begin with a slash"));
        }
        compile(text).map_err(|error| Invalid::value(text, "a path pattern", error.kind()))?;
        let spellings = [text.to_owned(), escape(text, "[]"), escape(text, "[]{}")];
        let readings: Vec<_> =
            spellings.iter().flat_map(|spelling| [spelling.clone(), decode(spelling)]).collect();
        let compile_all = |normalise: fn(&str) -> Cow<'_, str>| {
            let distinct: BTreeSet<_> = readings.iter().map(|each| normalise(each)).collect();
            distinct.iter().filter_map(|reading| compile(reading).ok()).collect()
        };
        Ok(Self { written: text.into(), exact: compile_all(composed), lax: compile_all(folded) })
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.written)
    }
}

fn compile(glob: &str) -> Result<GlobMatcher, globset::Error> {
    let glob = GlobBuilder::new(glob).literal_separator(true).backslash_escape(true).build()?;
    Ok(glob.compile_matcher())
}

/// Makes these characters ordinary ones, unless a backslash already has.
fn escape(glob: &str, special: &str) -> String {
    let mut escaped = String::new();
    let mut is_escaped = false;
    for c in glob.chars() {
        if special.contains(c) && !is_escaped {
            escaped.push('\\');
        }
        is_escaped = c == '\\' && !is_escaped;
        escaped.push(c);
    }
    escaped
}

/// Decodes the percent escapes. What they stand for is never a wildcard.
fn decode(glob: &str) -> String {
    let mut guarded = glob.to_owned();
    for special in *b"*?[]{}," {
        for spelling in [format!("%{special:02X}"), format!("%{special:02x}")] {
            guarded = guarded.replace(&spelling, &format!("\\{}", char::from(special)));
        }
    }
    percent_decode_str(&guarded).decode_utf8_lossy().into_owned()
}

fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { text.nfc().collect() }
}

fn folded(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return text.into();
    }
    text.nfkc().collect::<String>().to_lowercase().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> PathPattern {
        text.parse().unwrap()
    }

    #[test]
    fn a_name_matches_however_it_was_copied() {
        for (written, path) in [
            ("/My%20Papers/**", "/My Papers/a"),
            ("/100%25/*", "/100%25/a"),
            ("/[2030] papers/*.{pdf,txt}", "/[2030] papers/a.txt"),
            ("/%5B2030%5D%20papers/**", "/[2030] papers/a"),
            ("/\\[a\\]/[b]", "/[a]/[b]"),
            ("/{draft}/**", "/{draft}/a"),
            ("/[ab].txt", "/a.txt"),
            ("/caf\u{e9}/**", "/cafe\u{301}/a"),
            ("/cafe%CC%81/**", "/caf\u{e9}/a"),
        ] {
            assert!(pattern(written).matches(path), "{written}");
            assert!(pattern(written).matches_laxly(&path.to_uppercase()), "{written}");
            assert_eq!(pattern(written).to_string(), written);
        }
        assert!(!pattern("/a%2A").matches("/ab") && !pattern("/a/*").matches("/A/b"));
        assert!(pattern("/papers/*").matches_laxly("/\u{ff50}apers/a"));
    }

    #[test]
    fn a_pattern_that_cannot_mean_what_it_says_is_doubted() {
        for written in
            ["/a.php?id=*", "/a//**", "/a\\**", "/a/** ", "/{a, b}/**", "/a**", "/a/**.pdf"]
        {
            assert!(pattern(written).doubt().is_some(), "{written}");
        }
        for written in ["/**", "/a/**/*.pdf", "/{papers/**,report.pdf}", "/a?.txt", "/a, b/*"] {
            assert_eq!(pattern(written).doubt(), None, "{written}");
        }
        assert_eq!(pattern("/{a/**,b}").example().as_deref(), Some("/a/example/example"));
    }
}
