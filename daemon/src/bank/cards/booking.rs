//! Bringing the books into line with what Stripe says of one top-up.
//!
//! Two of these can run at once, and the one with the older news can commit last. So every state
//! only moves forward, and each step is decided within the write transaction.

use obol_protocol::encoding::to_word;
use obol_protocol::money::Money;
use obol_protocol::payment::TopUpState;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_as};

use super::objects::{Claim, Listed, Session};
use super::stripe::Stripe;
use super::tables::TopUpRecord;
use crate::bank::debts::{self, Movement};
use crate::bank::ledger::{self, TransferKind};
use crate::store::Store;
use crate::{Error, StripeError};

/// A refund or a dispute that has moved money.
struct Reversal {
    id: String,
    kind: TransferKind,
    amount: Money,
    /// Whether the money is the bank's again: the refund failed, or the dispute was won.
    is_undone: bool,
}

/// Fetches the session with its refunds and disputes, and books whatever is new.
pub(super) async fn update(
    store: &Store,
    stripe: &Stripe,
    top_up: &TopUpRecord,
    now: Time,
) -> Result<(), Error> {
    let Some(session) = &top_up.session else { return Ok(()) };
    // A live key cannot see what was begun with a test key, so asking would fail for ever.
    if stripe.is_live() && session.starts_with("cs_test_") {
        return stop_checking(&mut *store.pool().acquire().await?, top_up).await;
    }
    let path = format!("/v1/checkout/sessions/{session}");
    let session: Session = stripe.get(&path, &[("expand[]", "payment_intent")]).await?;
    let state = judge(stripe, top_up, &session);
    let payment = session.payment_intent.map(|payment| payment.id);
    let reversals = match &payment {
        Some(payment) if state == TopUpState::Paid => fetch_reversals(stripe, payment).await?,
        _ => Vec::new(),
    };

    let mut transaction = store.write().await?;
    let before = TopUpRecord::find(&mut transaction, top_up.id.as_str()).await?;
    if before.is_some_and(|before| progress(before.state) < progress(state)) {
        advance(&mut transaction, top_up, state, payment.as_deref(), now).await?;
    }
    for reversal in &reversals {
        book_reversal(&mut transaction, top_up, reversal, now).await?;
    }
    if !matches!(state, TopUpState::Open | TopUpState::Processing) {
        stop_checking(&mut transaction, top_up).await?;
    }
    Ok(transaction.commit().await?)
}

async fn stop_checking(database: &mut AnyConnection, top_up: &TopUpRecord) -> Result<(), Error> {
    let update = query("UPDATE top_ups SET next_check = NULL WHERE id = $1");
    update.bind(top_up.id.as_str()).execute(database).await?;
    Ok(())
}

fn judge(stripe: &Stripe, top_up: &TopUpRecord, session: &Session) -> TopUpState {
    let is_as_asked = session.client_reference_id.as_deref() == Some(top_up.id.as_str())
        && session.livemode == stripe.is_live()
        && session.currency.as_ref() == Some(&stripe.units.code)
        && session
            .amount_total
            .is_some_and(|total| Some(total) == stripe.units.count(top_up.amount));
    let payment = session.payment_intent.as_ref().map(|payment| payment.status.as_str());
    match (session.status.as_deref(), session.payment_status.as_str(), payment) {
        (Some("complete"), "paid", Some(_)) if is_as_asked => TopUpState::Paid,
        (Some("complete"), "unpaid", Some("requires_payment_method" | "canceled"))
        | (Some("expired"), ..) => TopUpState::Unpaid,
        (Some("complete"), "unpaid", _) => TopUpState::Processing,
        (Some("complete"), ..) => TopUpState::Mismatched,
        _ => TopUpState::Open,
    }
}

fn progress(state: TopUpState) -> u8 {
    match state {
        TopUpState::Open => 0,
        TopUpState::Processing => 1,
        TopUpState::Unpaid => 2,
        TopUpState::Mismatched => 3,
        TopUpState::Paid | TopUpState::Other => 4,
    }
}

async fn fetch_reversals(stripe: &Stripe, payment: &str) -> Result<Vec<Reversal>, StripeError> {
    let mut reversals = Vec::new();
    for (path, kind) in
        [("/v1/refunds", TransferKind::CardRefund), ("/v1/disputes", TransferKind::CardChargeback)]
    {
        let mut claims = Vec::<Listed<Claim>>::new();
        stripe.list(path, &[("payment_intent", payment)], |claim| claims.push(claim)).await?;
        for Listed { id, fields: Claim { amount, currency, status } } in claims.into_iter().rev() {
            let unusable = |what: &str| StripeError::Unusable(format!("{id} has {what}"));
            let is_undone = match status.as_deref().unwrap_or_default() {
                "pending" | "requires_action" | "succeeded" => false,
                "needs_response" | "under_review" | "lost" => false,
                "failed" | "canceled" | "won" => true,
                // An inquiry takes no money, and a prevented dispute is settled by a refund.
                "warning_needs_response"
                | "warning_under_review"
                | "warning_closed"
                | "prevented" => {
                    continue;
                }
                _ => return Err(unusable("an unknown status")),
            };
            let amount = Money::from_millionths(stripe.units.millionths(amount.into())?)
                .filter(|amount| !amount.is_zero() && currency == stripe.units.code)
                .ok_or_else(|| unusable("no amount in the bank's currency"))?;
            reversals.push(Reversal { id, kind, amount, is_undone });
        }
    }
    // What comes back is booked first, so that no account is frozen for a debt that it covers.
    reversals.sort_by_key(|reversal| !reversal.is_undone);
    Ok(reversals)
}

async fn advance(
    database: &mut AnyConnection,
    TopUpRecord { id, account, amount, .. }: &TopUpRecord,
    state: TopUpState,
    payment: Option<&str>,
    time: Time,
) -> Result<(), Error> {
    let mut transfer = None;
    if state == TopUpState::Paid {
        let reference = &format!("top-up {id}");
        let movement =
            Movement { kind: TransferKind::Card, reference, account, amount: *amount, time };
        transfer = Some(debts::credit(database, movement).await?);
    } else if state == TopUpState::Mismatched {
        tracing::error!(%id, payment, "a card payment is not what was asked for, and was not credited");
    }
    query("UPDATE top_ups SET state = $2, payment = $3, transfer = $4, url = NULL WHERE id = $1")
        .bind(id.as_str())
        .bind(to_word(&state))
        .bind(payment)
        .bind(transfer)
        .execute(database)
        .await?;
    Ok(())
}

async fn book_reversal(
    database: &mut AnyConnection,
    top_up: &TopUpRecord,
    &Reversal { ref id, kind, amount, is_undone }: &Reversal,
    time: Time,
) -> Result<(), Error> {
    let account = &top_up.account;
    let select = query_as("SELECT state, amount FROM card_claims WHERE id = $1").bind(id.as_str());
    let known: Option<(String, i64)> = select.fetch_optional(&mut *database).await?;
    match known {
        None => {
            query("INSERT INTO card_claims (id, top_up, kind, amount, state) VALUES ($1, $2, $3, $4, $5)")
                .bind(id.as_str())
                .bind(top_up.id.as_str())
                .bind(kind.as_str())
                .bind(amount.millionths())
                .bind(if is_undone { "void" } else { "taken" })
                .execute(&mut *database)
                .await?;
            if !is_undone {
                let movement = Movement { kind, reference: id, account, amount, time };
                let shortfall = debts::take_back(database, movement).await?;
                if !shortfall.is_zero() {
                    tracing::warn!(%account, %shortfall, %id, "a card payment was taken back, and the account is frozen");
                }
            }
        }
        Some((state, taken)) if state == "taken" && is_undone => {
            let reference = &format!("{id} came back");
            let amount = ledger::to_money(taken)?;
            let movement = Movement { kind: TransferKind::Card, reference, account, amount, time };
            let transfer = debts::credit(database, movement).await?;
            query("UPDATE card_claims SET state = 'returned', returned = $2 WHERE id = $1")
                .bind(id.as_str())
                .bind(transfer)
                .execute(database)
                .await?;
        }
        Some(_) => {}
    }
    Ok(())
}
