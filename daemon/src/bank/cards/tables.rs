//! The tables of top-ups and of what was taken back from them, and what the audit asks of both.

use obol_protocol::encoding::from_word;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{SecureUrl, TopUp, TopUpId, TopUpState};
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};

use crate::Error;
use crate::bank::ledger;
use crate::store::{Columns, Schema};

pub(in crate::bank) const SCHEMA: Schema =
    Schema { part: "bank cards", steps: &[include_str!("../schema/cards-1.sql")] };

/// Each query finds the transfers that have the fault beside it.
pub(in crate::bank) const CAUSES: &[(&str, &str)] = &[
    (
        "SELECT number FROM transfers LEFT JOIN (
             SELECT transfer, account, amount FROM top_ups WHERE state = 'paid'
             UNION ALL
             SELECT returned, account, card_claims.amount FROM card_claims
             JOIN top_ups ON top_ups.id = top_up WHERE card_claims.state = 'returned'
         ) AS due ON due.transfer = number
         WHERE (kind = 'card' OR due.transfer IS NOT NULL) AND (kind <> 'card'
             OR COALESCE(due.amount, 0) <> transfers.amount OR due.account <> credit) LIMIT 100",
        "does not match a card payment",
    ),
    (
        "SELECT number FROM transfers
         LEFT JOIN card_claims ON card_claims.id = reference AND card_claims.kind = transfers.kind
         LEFT JOIN top_ups ON top_ups.id = top_up AND account = debit
         WHERE transfers.kind IN ('card_refund', 'card_chargeback') AND top_ups.id IS NULL LIMIT 100",
        "does not match a card's refund or chargeback",
    ),
    (
        "SELECT COALESCE(transfer, 0) FROM card_claims JOIN top_ups ON top_ups.id = top_up
         LEFT JOIN (
             SELECT reference, SUM(amount) AS total FROM (
                 SELECT kind, reference, amount FROM transfers
                 UNION ALL SELECT kind, reference, amount FROM shortfalls
             ) AS parts WHERE kind IN ('card_refund', 'card_chargeback') GROUP BY reference
         ) AS taken ON reference = card_claims.id
         WHERE COALESCE(total, 0) <> CASE WHEN card_claims.state = 'void' THEN 0 ELSE card_claims.amount END
         LIMIT 100",
        "is a card payment whose refund or chargeback was booked with another amount",
    ),
];

/// A top-up as the bank keeps it.
#[derive(Debug)]
#[non_exhaustive]
pub struct TopUpRecord {
    /// The bank's name for it, which is the session's `client_reference_id` at Stripe.
    pub id: TopUpId,
    /// When it was begun.
    pub created: Time,
    /// The account that the money is for.
    pub account: Account,
    /// Who began it.
    pub holder: Name,
    /// What the card is charged.
    pub amount: Money,
    /// Where it stands.
    pub state: TopUpState,
    /// Stripe's Checkout Session, once there is one.
    pub session: Option<String>,
    /// Stripe's PaymentIntent, once she has paid.
    pub payment: Option<String>,
    pub(super) url: Option<SecureUrl>,
    pub(super) wallet_port: i64,
}

impl TopUpRecord {
    /// Finds it by the bank's id, or by Stripe's for its session or its payment.
    pub(super) async fn find(
        database: &mut AnyConnection,
        id: &str,
    ) -> Result<Option<Self>, Error> {
        let select = query("SELECT * FROM top_ups WHERE id = $1 OR session = $1 OR payment = $1");
        select.bind(id).fetch_optional(database).await?.as_ref().map(Self::from_row).transpose()
    }

    pub(super) fn from_row(row: &AnyRow) -> Result<Self, Error> {
        Ok(Self {
            id: row.parsed("id")?,
            created: Time::from_unix(row.try_get("created")?),
            account: row.parsed("account")?,
            holder: row.parsed("holder")?,
            amount: ledger::to_money(row.try_get("amount")?)?,
            state: from_word(row.try_get("state")?)?,
            session: row.try_get("session")?,
            payment: row.try_get("payment")?,
            url: row.optional("url")?,
            wallet_port: row.try_get("wallet_port")?,
        })
    }

    pub(super) fn for_holder(self, currency: &Currency) -> TopUp {
        let Self { id, account, amount, state, url, .. } = self;
        let url = url.filter(|_| state == TopUpState::Open);
        TopUp { id, account, amount, currency: currency.clone(), state, url }
    }
}
