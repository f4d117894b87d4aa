//! A publisher's own paywall: an HTML file with placeholders such as `{{title}}`.

use std::path::Path;

use obol_protocol::encoding::Invalid;
use obol_transport::files::{self, FileError, InFile};

/// What a template can ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Placeholder {
    Title,
    Description,
    Publisher,
    Logo,
    Price,
    Members,
    Link,
    Back,
    Help,
    Reader,
}

const PLACEHOLDERS: [(&str, Placeholder); 10] = [
    ("title", Placeholder::Title),
    ("description", Placeholder::Description),
    ("publisher", Placeholder::Publisher),
    ("logo", Placeholder::Logo),
    ("price", Placeholder::Price),
    ("members", Placeholder::Members),
    ("link", Placeholder::Link),
    ("back", Placeholder::Back),
    ("help", Placeholder::Help),
    ("reader", Placeholder::Reader),
];

#[derive(Clone, Debug)]
pub(super) struct Template {
    /// Each placeholder, and the text before it.
    placeholders: Vec<(String, Placeholder)>,
    ending: String,
}

impl Template {
    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(&files::read_text(path)?).in_file(path)
    }

    /// `fill` gives the HTML for each placeholder. What it gives is not searched for more placeholders.
    pub(super) fn render(&self, fill: impl Fn(Placeholder) -> String) -> String {
        let mut page = String::new();
        for (before, placeholder) in &self.placeholders {
            page.push_str(before);
            page.push_str(&fill(*placeholder));
        }
        page + &self.ending
    }

    fn parse(text: &str) -> Result<Self, Invalid> {
        let mut placeholders = Vec::new();
        let mut rest = text;
        while let Some((before, after)) = rest.split_once("{{") {
            let (name, after) = after.split_once("}}").unwrap_or((after, ""));
            let Some((_, placeholder)) =
                PLACEHOLDERS.iter().find(|(known, _)| *known == name.trim())
            else {
                let line = text[..text.len() - rest.len() + before.len()].split('\n').count();
                let known = PLACEHOLDERS.map(|(name, _)| format!("{{{{{name}}}}}")).join(", ");
                let fault = Invalid::value(name, "a place in a paywall", format!("use {known}"));
                return Err(Invalid(format!("line {line}: {fault}")));
            };
            placeholders.push((before.into(), *placeholder));
            rest = after;
        }
        if !placeholders.iter().any(|(_, placeholder)| *placeholder == Placeholder::Link) {
            return Err(Invalid::new(
                "it has no way to buy; add <a id=\"next\" href=\"{{link}}\">Get it with Obol</a>",
            ));
        }
        Ok(Self { placeholders, ending: rest.into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_are_filled_once_and_mistakes_are_named() {
        let template = Template::parse("<h1>{{ title }}</h1>{{link}}.").unwrap();
        assert_eq!(template.render(|_| "{{link}}".into()), "<h1>{{link}}</h1>{{link}}.");
        let fault = |text| Template::parse(text).unwrap_err().0;
        assert!(fault("{{link}}\n{{titel}}").starts_with("line 2: \"titel\" is not a place"));
        assert!(fault("{{title}}").contains("no way to buy"));
    }
}
