//! Taking her money out, to a real account.

use axum::Extension;
use axum::extract::State;
use axum::response::Html;
use http::Uri;
use maud::{Markup, html};
use obol_protocol::banking::{Payee, Withdrawable, Withdrawal, WithdrawalState, Withdrawn};
use obol_protocol::crypto::random;
use obol_protocol::encoding::to_base64url;
use obol_protocol::name::Account;
use obol_protocol::refusal::Code;
use obol_wallet::{Error, Pin};

use super::statement;
use crate::context::{Context, Shared};
use crate::form::{Form, Posted, form};
use crate::markup::{Section, sentence, subpage_layout};
use crate::problem::Problem;

pub(super) const PATH: &str = "/wallet/withdraw";

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let accounts = context.wallet.accounts();
    let held = accounts.balances().await?.accounts;
    let account =
        accounts.named_or_default(Form::from_query(&uri).optional("account")?.as_ref()).await;
    let offer = match accounts.withdrawable(&account).await {
        Ok(withdrawable) => offer(&context, &account, &withdrawable),
        Err(Error::Call(error)) if error.code() == Some(Code::Unsupported) => html! {
            p.note { "This bank offers no withdrawals here. Ask whoever runs it how to get your money back." }
        },
        Err(Error::Call(error)) if error.code() == Some(Code::Forbidden) => html! {
            p.warning { (sentence(&error.to_string())) }
        },
        Err(error) => return Err(error.into()),
    };
    let content = html! {
        (offer)
        p.actions {
            @for other in held.iter().filter(|other| other.account != account) {
                a href=(statement::path(PATH, &other.account)) { "Withdraw from " (other.account) " instead" }
            }
        }
    };
    Ok(subpage_layout(Section::Money, "Withdraw", &content))
}

fn offer(context: &Context, account: &Account, withdrawable: &Withdrawable) -> Markup {
    let Withdrawable { amount, currency, needs_pin } = withdrawable;
    let fields = html! {
        // The same form sent twice withdraws once.
        input type="hidden" name="id" value=(to_base64url(&random::<16>()));
        input type="hidden" name="account" value=(account);
        div.fields {
            label.field { "Name on your bank account" input name="name" required autocomplete="name"; }
            label.field { "Amount in " (currency) input name="amount" required inputmode="decimal" value=(amount); }
        }
        div.fields {
            label.field { "IBAN" input name="iban" required autocomplete="off" spellcheck="false"; }
            label.field { "BIC, if your bank needs it" input name="bic" autocomplete="off" spellcheck="false"; }
        }
        @if *needs_pin { div.fields { label.field { "Your PIN" input type="password" name="pin" required autocomplete="off"; } } }
        p { button { "Withdraw" } }
    };
    html! {
        p.lead { (amount.with(Some(currency))) " can be withdrawn from " strong { (account) } "." }
        p.aside { "Money from cards, vouchers or a starting balance can be spent, but not withdrawn." }
        @if !amount.is_zero() { (form(context, PATH, &fields)) }
    }
}

pub(super) async fn withdraw(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Html<String>, Problem> {
    let account: Account = form.required("account")?;
    let payee = Payee {
        name: form.required("name")?,
        iban: form.required("iban")?,
        bic: form.optional("bic")?,
    };
    let withdrawal = Withdrawal {
        id: form.required("id")?,
        account: account.clone(),
        amount: Some(form.required("amount")?),
        payee: payee.clone(),
    };
    let pin = form.get("pin").map(Pin::new).transpose()?;
    let see_statement = html! { p { a.button href=(statement::path("/wallet/statement", &account)) { "See the statement" } } };
    let Withdrawn { amount, balance, currency, state, .. } = match context
        .wallet
        .accounts()
        .withdraw(withdrawal, pin.as_ref())
        .await
    {
        Ok(withdrawn) => withdrawn,
        // The request may have arrived, and the usual page would say that no money moved.
        Err(Error::Call(error)) if error.code().is_none_or(|code| code == Code::Unavailable) => {
            let content = html! {
                p.warning {
                    "It is not known whether the bank took your request. Reload this page to send it again; it cannot be carried out twice."
                    span.aside.cause { (sentence(&error.to_string())) }
                }
                (see_statement)
            };
            return Ok(subpage_layout(Section::Money, "The bank has not answered", &content));
        }
        Err(error) => return Err(Problem::from_bank(error)),
    };
    let title = match state {
        WithdrawalState::Waiting => "The bank will send your money",
        WithdrawalState::Paid => "The bank has sent your money",
        WithdrawalState::Returned => "The money is back in your account",
        _ => "The bank has your request",
    };
    let content = html! {
        dl.facts {
            dt { "Amount" } dd { strong { (amount.with(Some(&currency))) } }
            dt { "To" } dd { bdi { (payee.name) } ", " code { (payee.iban.spaced()) } }
            dt { "Balance now" } dd { (balance.with(Some(&currency))) }
        }
        (see_statement)
    };
    Ok(subpage_layout(Section::Money, title, &content))
}
