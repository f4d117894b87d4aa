//! The frame of every page, and the pieces that several share.

use axum::response::{Html, IntoResponse, Response};
use http::header::CONTENT_TYPE;
use jiff::tz::TimeZone;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use obol_protocol::credential::Claims;
use obol_protocol::name::ServerName;
use obol_protocol::purchase_url::Membership;
use obol_protocol::time::Time;
use obol_wallet::Shown;

pub(crate) const STYLE_PATH: &str = "/wallet/style.css";
const STYLE: &str = concat!(
    include_str!("style.css"),
    include_str!("pages/memberships/style.css"),
    include_str!("shop/style.css")
);

/// The wallet's four places.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Section {
    Library,
    Memberships,
    Money,
    Settings,
}

const SECTIONS: [(Section, &str, &str); 4] = [
    (Section::Library, "Library", "/wallet/library"),
    (Section::Memberships, "Memberships", "/wallet/memberships"),
    (Section::Money, "Money", "/wallet/money"),
    (Section::Settings, "Settings", "/wallet/settings"),
];

pub(crate) fn style() -> Response {
    ([(CONTENT_TYPE, "text/css; charset=utf-8")], STYLE).into_response()
}

/// A page that belongs to no section, such as a quote.
pub(crate) fn layout(title: &str, content: &Markup) -> Html<String> {
    page_with_menu(None, title, content)
}

pub(crate) fn section_layout(section: Section, title: &str, content: &Markup) -> Html<String> {
    page_with_menu(Some(section), title, content)
}

/// A page below a section's own, with the way back up.
pub(crate) fn subpage_layout(section: Section, title: &str, content: &Markup) -> Html<String> {
    let content = html! {
        (content)
        @for (_, name, path) in SECTIONS.iter().filter(|(each, ..)| *each == section) {
            p.back { a href=(path) { "Back to " (name) } }
        }
    };
    section_layout(section, title, &content)
}

fn page_with_menu(current: Option<Section>, title: &str, content: &Markup) -> Html<String> {
    let banner = html! {
        a.skip href="#main" { "Skip to content" }
        a.brand href="/" { "Obol" }
        nav aria-label="Wallet" { @for (section, name, path) in SECTIONS { a href=(path) aria-current=[(Some(section) == current).then_some("page")] { (name) } } }
    };
    document(title, &html! { link rel="stylesheet" href=(STYLE_PATH); }, &banner, content)
}

/// A page from which nothing else of the wallet's can be reached yet.
pub(crate) fn bare_layout(title: &str, content: &Markup) -> Html<String> {
    document(
        title,
        &html! { link rel="stylesheet" href=(STYLE_PATH); },
        &html! { span.brand { "Obol" } },
        content,
    )
}

/// The two fields of a new password.
pub(crate) fn new_secret_fields(name: &str, label: &str, is_required: bool) -> Markup {
    html! {
        div.fields {
            label.field { (label) input type="password" name=(name) required[is_required] autocomplete="new-password"; }
            label.field { "The same again" input type="password" name={ (name) "_again" } required[is_required] autocomplete="new-password"; }
        }
    }
}

/// A page that is served under some other origin, and so links to nothing of the wallet's.
pub(crate) fn standalone_layout(title: &str, content: &Markup) -> Html<String> {
    document(
        title,
        &html! { style { (PreEscaped(STYLE)) } },
        &html! { span.brand { "Obol" } },
        content,
    )
}

fn document(title: &str, style: &Markup, banner: &Markup, content: &Markup) -> Html<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Obol" }
                link rel="icon" href="data:,";
                (style)
            }
            body { header { (banner) } main #main { h1 { (title) } (content) } }
        }
    };
    Html(page.into_string())
}

/// A server's name, once its certificate has been checked.
pub(crate) fn verified(name: &ServerName) -> Markup {
    html! { strong { (name) } " " span.tag.good { "verified" } }
}

pub(crate) fn membership(membership: &Membership) -> Markup {
    html! { strong { (membership.group) } " at " (membership.issuer.name()) }
}

pub(crate) fn shown(shown: &Shown) -> Markup {
    html! {
        @match &shown.membership { Some(held) => (membership(held)), None => strong { "your own word" } }
        @if !shown.claims.is_empty() { ", " (claims(&shown.claims)) }
    }
}

pub(crate) fn claims(claims: &Claims) -> Markup {
    html! { @for (at, (name, value)) in claims.iter().enumerate() { @if at > 0 { ", " } (name) ": " bdi { (value) } } }
}

pub(crate) fn notes(notices: &[obol_wallet::Notice]) -> Markup {
    html! { @for notice in notices { p.note { (sentence(notice.text())) } } }
}

/// A library's message, which begins in lower case. A name at its start keeps its spelling.
pub(crate) fn sentence(message: &str) -> Markup {
    let first_word = message.split(' ').next().unwrap_or_default();
    html! { span.sentence[first_word.chars().all(char::is_alphabetic)] { (message) } }
}

/// A day on this machine's clock, such as 5 March 2027.
pub(crate) fn day(time: Time) -> Markup {
    html! { time datetime=(time) { (time.timestamp().to_zoned_datetime(TimeZone::system()).strftime("%-d %B %Y")) } }
}

/// A time on this machine's clock.
pub(crate) fn moment(time: Time) -> Markup {
    html! { time datetime=(time) { (time.timestamp().to_zoned_datetime(TimeZone::system()).strftime("%-d %b %Y, %H:%M")) } }
}

pub(crate) fn size(bytes: u64) -> String {
    let unit = [("GB", 1_000_000_000), ("MB", 1_000_000), ("kB", 1000)]
        .into_iter()
        .find(|(_, unit)| bytes >= *unit);
    unit.map_or_else(
        || format!("{bytes} bytes"),
        |(name, unit)| format!("{}.{} {name}", bytes / unit, bytes % unit * 10 / unit),
    )
}
