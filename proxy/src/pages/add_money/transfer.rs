//! What she needs for a bank transfer, with a QR code for euros.

use std::fmt::Write;

use maud::{Markup, html};
use obol_protocol::money::{Currency, Money};
use obol_protocol::payment::TransferDetails;
use qrcodegen::{QrCode, QrCodeEcc, QrSegment, Version};

// The limits of EPC069-12.
const MAX_NAME_CHARS: usize = 70;
const MAX_CENTS: i64 = 99_999_999_999;
const MAX_VERSION: u8 = 13;

const CENT_MILLIONTHS: i64 = 10_000;
/// The white margin that a reader needs, in modules.
const QUIET_ZONE: i32 = 4;

pub(super) fn section(
    details: &TransferDetails,
    currency: &Currency,
    wanted: Option<Money>,
) -> Markup {
    let TransferDetails { name, iban, bic, instructions, reference } = details;
    let code = epc_text(details, wanted)
        .filter(|_| currency.as_str() == "EUR")
        .and_then(|text| draw(&text));
    html! {
        p { "Send any amount in " (currency) ", with this reference. The money is added once the bank has seen the transfer, which can take a few days." }
        dl.facts {
            dt { "Pay to" } dd { bdi { (name) } }
            @if let Some(iban) = iban { dt { "IBAN" } dd { code.copyable #iban { (iban.spaced()) } } }
            @if let Some(bic) = bic { dt { "BIC" } dd { code.copyable { (bic) } } }
            @if let Some(instructions) = instructions { dt { "Details" } dd { bdi { (instructions) } } }
            dt { "Reference" } dd { strong { code.copyable #reference { (reference.spaced()) } } }
        }
        @if let Some(code) = code {
            figure.qr { (code) figcaption.aside { "Scan this with your banking app to fill in the transfer." } }
        }
    }
}

/// The lines of EPC069-12, version 2, in UTF-8. Without an amount, her banking app asks for one.
fn epc_text(details: &TransferDetails, wanted: Option<Money>) -> Option<String> {
    let iban = details.iban.as_ref()?;
    let bic = details.bic.as_ref().map_or("", |bic| bic.as_str());
    // `Text` has no line breaks, so the name cannot add a field.
    let name: String = details.name.as_str().chars().take(MAX_NAME_CHARS).collect();
    let amount = wanted
        .map(|amount| (amount.millionths() + CENT_MILLIONTHS - 1) / CENT_MILLIONTHS)
        .filter(|cents| (1..=MAX_CENTS).contains(cents))
        .map(|cents| format!("EUR{}.{:02}", cents / 100, cents % 100))
        .unwrap_or_default();
    let purpose = "";
    let reference = details.reference.as_str();
    Some(
        ["BCD", "002", "1", "SCT", bic, name.trim(), iban.as_str(), &amount, purpose, reference]
            .join("\n"),
    )
}

/// Black on white in either colour scheme, since many readers cannot read the reverse.
fn draw(text: &str) -> Option<Markup> {
    let segments = [QrSegment::make_bytes(text.as_bytes())];
    let largest = Version::new(MAX_VERSION);
    let code = QrCode::encode_segments_advanced(
        &segments,
        QrCodeEcc::Medium,
        Version::MIN,
        largest,
        None,
        false,
    )
    .ok()?;
    let mut modules = String::new();
    for y in 0..code.size() {
        for x in (0..code.size()).filter(|x| code.get_module(*x, y)) {
            write!(modules, "M{} {}h1v1h-1z", x + QUIET_ZONE, y + QUIET_ZONE).ok()?;
        }
    }
    let side = code.size() + 2 * QUIET_ZONE;
    Some(html! {
        svg role="img" aria-label="QR code of the transfer" viewBox={ "0 0 " (side) " " (side) } shape-rendering="crispEdges" {
            rect width=(side) height=(side) fill="#fff" {}
            path d=(modules) fill="#000" {}
        }
    })
}
