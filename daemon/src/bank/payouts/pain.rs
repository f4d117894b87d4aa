//! The ISO 20022 message that orders credit transfers, pain.001.

use std::str::FromStr;

use jiff::tz::TimeZone;
use maud::{Markup, PreEscaped, html};
use obol_protocol::banking::{Bic, Payee, sepa_text};
use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};
use obol_protocol::time::Time;

use super::payout::Payout;
use crate::Error;

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const MAX_REMITTANCE_CHARS: usize = 140;

/// An edition of pain.001.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PainVersion {
    /// pain.001.001.03, of 2009.
    V03,
    /// pain.001.001.09, of 2019.
    V09,
}

impl FromStr for PainVersion {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim_start_matches("pain.001.001.") {
            "03" | "3" => Ok(Self::V03),
            "09" | "9" => Ok(Self::V09),
            _ => Err(Invalid::value(text, "a version of pain.001", "write 09 or 03")),
        }
    }
}

impl PainVersion {
    fn namespace(self) -> &'static str {
        match self {
            Self::V03 => "urn:iso:std:iso:20022:tech:xsd:pain.001.001.03",
            Self::V09 => "urn:iso:std:iso:20022:tech:xsd:pain.001.001.09",
        }
    }

    /// The older schema refuses some BICs of today. The IBAN alone then names the bank.
    fn bic(self, bic: Option<&Bic>) -> Option<Markup> {
        let code = bic?.as_str();
        let bytes = code.as_bytes();
        let is_old_form = bytes[..6].iter().all(u8::is_ascii_alphabetic)
            && !matches!(bytes[6], b'0' | b'1')
            && bytes[7] != b'O';
        match self {
            Self::V03 => is_old_form.then(|| html! { BIC { (code) } }),
            Self::V09 => Some(html! { BICFI { (code) } }),
        }
    }
}

/// All that a file says. The same message always gives the same bytes.
pub(super) struct Message<'a> {
    pub(super) version: PainVersion,
    pub(super) id: &'a str,
    pub(super) time: Time,
    pub(super) debtor: &'a Payee,
    pub(super) currency: &'a Currency,
    pub(super) payouts: &'a [Payout],
}

impl Message<'_> {
    pub(super) fn to_xml(&self) -> Result<String, Error> {
        let mut total = Money::ZERO;
        let mut transfers = Vec::new();
        for payout in self.payouts {
            total = total.checked_add(payout.amount).ok_or_else(damaged)?;
            transfers.push(self.transfer(payout)?);
        }
        let sums = html! { NbOfTxs { (transfers.len()) } CtrlSum { (self.amount(total)) } };
        let name = sepa_text(self.debtor.name.as_str());
        let time = TimeZone::UTC.to_datetime(self.time.timestamp());
        let day = time.date().to_string();
        let is_sepa = self.currency.as_str() == "EUR";
        let document = html! {
            (PreEscaped(DECLARATION))
            Document xmlns=(self.version.namespace()) { CstmrCdtTrfInitn {
                GrpHdr {
                    MsgId { (self.id) }
                    CreDtTm { (time.to_string()) "Z" }
                    (sums)
                    InitgPty { Nm { (name) } }
                }
                "\n"
                PmtInf {
                    PmtInfId { (self.id) }
                    PmtMtd { "TRF" }
                    // Asks for one entry on the statement for each transfer, with its id.
                    BtchBookg { "false" }
                    (sums)
                    @if is_sepa { PmtTpInf { SvcLvl { Cd { "SEPA" } } } }
                    ReqdExctnDt {
                        @if self.version == PainVersion::V03 { (day) } @else { Dt { (day) } }
                    }
                    Dbtr { Nm { (name) } }
                    DbtrAcct { Id { IBAN { (self.debtor.iban.as_str()) } } }
                    DbtrAgt { FinInstnId {
                        @if let Some(bic) = self.version.bic(self.debtor.bic.as_ref()) {
                            (bic)
                        } @else {
                            Othr { Id { "NOTPROVIDED" } }
                        }
                    } }
                    ChrgBr { @if is_sepa { "SLEV" } @else { "SHAR" } }
                    "\n"
                    @for transfer in &transfers { (transfer) "\n" }
                }
            } }
            "\n"
        };
        Ok(document.into_string())
    }

    fn transfer(&self, payout: &Payout) -> Result<Markup, Error> {
        let id = payout.end_to_end_id.as_ref().ok_or_else(damaged)?;
        let payee = payout.payee.as_ref().ok_or_else(damaged)?;
        let mut text = sepa_text(&format!("Payout {} for {}", payout.reference, payout.account));
        text.truncate(MAX_REMITTANCE_CHARS);
        Ok(html! {
            CdtTrfTxInf {
                PmtId { EndToEndId { (id) } }
                Amt { InstdAmt Ccy=(self.currency.as_str()) { (self.amount(payout.amount)) } }
                @if let Some(bic) = self.version.bic(payee.bic.as_ref()) {
                    CdtrAgt { FinInstnId { (bic) } }
                }
                Cdtr { Nm { (sepa_text(payee.name.as_str())) } }
                CdtrAcct { Id { IBAN { (payee.iban.as_str()) } } }
                RmtInf { Ustrd { (text.trim_end()) } }
            }
        })
    }

    /// With just the currency's decimal places, since banks refuse `2000.00` yen.
    fn amount(&self, amount: Money) -> String {
        let unit = Money::ONE.millionths();
        let whole = amount.millionths() / unit;
        let fraction = format!("{:06}", amount.millionths() % unit);
        match self.currency.minor_digits().unwrap_or(6).min(6) as usize {
            0 => whole.to_string(),
            places => format!("{whole}.{}", &fraction[..places]),
        }
    }
}

fn damaged() -> Error {
    Error::invalid("the books have a payout in this run that no file can carry")
}
