//! Adding money to an account: by a transfer to the bank's real account, or by card.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::banking::{Bic, Iban, PaymentReference};
use crate::call::Call;
use crate::crypto::random;
use crate::encoding::{Invalid, checked_string};
use crate::money::{Currency, Money};
use crate::name::Account;
use crate::text::Text;

/// The wallet's page for one top-up, up to its id. The card's page sends her back there.
pub const TOP_UP_ROUTE: &str = "/wallet/add-money/";

const MAX_URL_BYTES: usize = 4096;

/// Asks how to add money to an account that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FundingRequest {
    /// The account that the money is for.
    pub account: Account,
}

impl Call for FundingRequest {
    const OPERATION: &'static str = "bank.funding";
    type Reply = Funding;
}

/// The ways to add money to one account, besides a voucher.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Funding {
    /// The currency of every amount.
    pub currency: Currency,
    /// What the account owes. Money that comes in pays this first.
    pub owed: Money,
    /// Where to send a transfer, if the bank has said.
    pub transfer: Option<TransferDetails>,
    /// What she can pay by card, if she can.
    pub cards: Option<CardLimits>,
}

/// What a payer fills in at her own bank.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TransferDetails {
    /// The holder of the bank's real account.
    pub name: Text,
    /// That account's number, if it has an IBAN.
    pub iban: Option<Iban>,
    /// The code of the real bank.
    pub bic: Option<Bic>,
    /// Whatever else a payer needs.
    pub instructions: Option<Text>,
    /// What tells the bank that the money is for her account.
    pub reference: PaymentReference,
}

/// The amounts that one card payment may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CardLimits {
    /// The smallest.
    pub least: Money,
    /// The largest.
    pub most: Money,
    /// Each is a multiple of this, such as a cent.
    pub step: Money,
}

impl CardLimits {
    /// Whether a card can be charged this amount.
    pub fn allow(&self, amount: Money) -> bool {
        self.nearest(amount) == amount
    }

    /// The smallest amount that covers `wanted`, or else the largest.
    pub fn nearest(&self, wanted: Money) -> Money {
        let step = self.step.millionths().max(1);
        let rounded = Money::from_millionths((wanted.millionths() + step - 1) / step * step);
        rounded.unwrap_or(self.most).max(self.least).min(self.most)
    }
}

/// Begins a card payment. Asking again soon gives the same top-up, unless that has been paid.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StartTopUpRequest {
    /// The account that the money is for.
    pub account: Account,
    /// What the card is to be charged.
    pub amount: Money,
    /// The port of the wallet to which her browser returns. The bank never learns what she is buying.
    pub wallet_port: Option<u16>,
}

impl Call for StartTopUpRequest {
    const OPERATION: &'static str = "bank.start_top_up";
    type Reply = TopUp;
}

/// Asks what became of a top-up that the caller began.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopUpRequest {
    /// Which one.
    pub id: TopUpId,
}

impl Call for TopUpRequest {
    const OPERATION: &'static str = "bank.top_up";
    type Reply = TopUp;
}

/// One card payment into an account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopUp {
    /// The bank's name for it.
    pub id: TopUpId,
    /// The account that the money is for.
    pub account: Account,
    /// What the card is charged.
    pub amount: Money,
    /// The currency of that.
    pub currency: Currency,
    /// Where it stands.
    pub state: TopUpState,
    /// The page on which she pays, while it is open.
    pub url: Option<SecureUrl>,
}

/// Where a top-up stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TopUpState {
    /// She has not paid yet, as far as the bank knows.
    Open,
    /// She has paid by a method that takes time to succeed or fail.
    Processing,
    /// The account was credited.
    Paid,
    /// It expired or failed, and nothing was charged.
    Unpaid,
    /// The payment is not what the bank asked for, so its operator must look at it.
    Mismatched,
    /// A state from a later release.
    #[serde(other)]
    Other,
}

/// 128 random bits, in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopUpId(String);

checked_string!(TopUpId, "the id of a top-up");

impl TopUpId {
    /// A fresh id.
    pub fn generate() -> Self {
        Self(hex::encode(random::<16>()))
    }
}

impl FromStr for TopUpId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.len() != 32 || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Invalid::value(text, "a top-up", "its id has 32 hexadecimal digits"));
        }
        Ok(Self(text.to_ascii_lowercase()))
    }
}

/// A URL that a card or a secret key may be sent to: HTTPS, or HTTP on this machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SecureUrl(String);

checked_string!(SecureUrl, "an https URL");

impl FromStr for SecureUrl {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let refuse = |why: &str| Invalid::value(text, "a secure URL", why);
        let url = Url::parse(text).map_err(|error| refuse(&error.to_string()))?;
        let is_loopback = match url.host() {
            Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        if !(url.scheme() == "https" || url.scheme() == "http" && is_loopback) {
            return Err(refuse("it must begin with https://, unless it is on this machine"));
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(refuse("it has a user name or a password"));
        }
        if url.as_str().len() > MAX_URL_BYTES {
            return Err(refuse("it is over 4096 bytes"));
        }
        Ok(Self(url.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_is_only_for_this_machine() {
        for good in ["https://example.org/pay#a", "http://127.0.0.1:1/", "http://a.localhost/"] {
            assert_eq!(good.parse::<SecureUrl>().unwrap().as_str(), good);
        }
        for bad in [
            "http://example.org/",
            "http://localhost.example.org/",
            "https://a@example.org/",
            "javascript:1",
        ] {
            assert!(bad.parse::<SecureUrl>().is_err(), "{bad}");
        }
    }
}
