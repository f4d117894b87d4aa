//! The addresses of the Memberships page and its forms.

pub(super) const OVERVIEW: &str = "/wallet/memberships";
pub(super) const SHOW: &str = "/wallet/memberships/show";
pub(super) const STOP_SHOWING: &str = "/wallet/memberships/remove";
pub(super) const FORGET_MERCHANT: &str = "/wallet/memberships/forget";
pub(super) const ISSUERS: &str = "/wallet/memberships/issuers";
pub(super) const REMOVE_ISSUER: &str = "/wallet/memberships/issuers/remove";
pub(super) const CARDS: &str = "/wallet/cards";
pub(super) const REMOVE_CARD: &str = "/wallet/cards/remove";
pub(super) const HISTORY: &str = "/wallet/disclosures";
