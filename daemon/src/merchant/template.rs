//! A publisher's own paywall: an HTML file with places such as `{{title}}`.

use std::path::Path;

use obol_protocol::encoding::Invalid;
use obol_transport::files::{self, FileError, InFile};

/// What a template can ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Place {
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

const PLACES: [(&str, Place); 10] = [
    ("title", Place::Title),
    ("description", Place::Description),
    ("publisher", Place::Publisher),
    ("logo", Place::Logo),
    ("price", Place::Price),
    ("members", Place::Members),
    ("link", Place::Link),
    ("back", Place::Back),
    ("help", Place::Help),
    ("reader", Place::Reader),
];

#[derive(Clone, Debug)]
pub(super) struct Template {
    /// Each place, and the text before it.
    places: Vec<(String, Place)>,
    ending: String,
}

impl Template {
    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(&files::read_text(path)?).in_file(path)
    }

    /// `fill` gives the HTML for each place. What it gives is not searched for more places.
    pub(super) fn render(&self, fill: impl Fn(Place) -> String) -> String {
        let mut page = String::new();
        for (before, place) in &self.places {
            page.push_str(before);
            page.push_str(&fill(*place));
        }
        page + &self.ending
    }

    fn parse(text: &str) -> Result<Self, Invalid> {
        let mut places = Vec::new();
        let mut rest = text;
        while let Some((before, after)) = rest.split_once("{{") {
            let (name, after) = after.split_once("}}").unwrap_or((after, ""));
            let Some((_, place)) = PLACES.iter().find(|(known, _)| *known == name.trim()) else {
                let line = text[..text.len() - rest.len() + before.len()].split('\n').count();
                let known = PLACES.map(|(name, _)| format!("{{{{{name}}}}}")).join(", ");
                let fault = Invalid::value(name, "a place in a paywall", format!("use {known}"));
                return Err(Invalid(format!("line {line}: {fault}")));
            };
            places.push((before.into(), *place));
            rest = after;
        }
        if !places.iter().any(|(_, place)| *place == Place::Link) {
            return Err(Invalid::new(
                "it has no way to buy; add <a id=\"next\" href=\"{{link}}\">Get it with Obol</a>",
            ));
        }
        Ok(Self { places, ending: rest.into() })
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
