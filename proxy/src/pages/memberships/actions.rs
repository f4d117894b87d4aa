//! What the forms of the Memberships page do.

use std::collections::BTreeSet;

use axum::Extension;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use maud::html;
use obol_protocol::address::ServerUrl;
use obol_protocol::card::Card;
use obol_protocol::name::Group;
use obol_protocol::purchase_url::Membership;
use obol_protocol::refusal::Code;
use obol_wallet::{Association, Error, IssuerAssociation, IssuerError, Presentation};

use super::issuers::Draft;
use super::merchants::{CLAIM_FIELD, Pick};
use super::overview::{View, render};
use super::paths;
use crate::context::{Context, Shared};
use crate::form::{Form, Posted};
use crate::problem::Problem;

/// Asks an issuer for her groups, or for the one that she names. It also serves to ask again.
pub(super) async fn add_issuer(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let mut view = View { merchant: form.optional("merchant")?, ..View::default() };
    let draft = Draft {
        address: form.get("issuer").map(Into::into),
        group: form.get("group").map(Into::into),
        needs_group: form.get("group").is_some(),
    };
    let (url, removed) = match ask(&context, &form).await {
        Ok(answer) => answer,
        Err(error) => return explain(&context, error, View { draft, ..view }).await,
    };
    if removed.is_empty() {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.append_pair("answered", url.name().as_str());
        query.extend_pairs(view.merchant.map(|merchant| ("merchant", merchant.short())));
        return Ok(Redirect::to(&format!("{}?{}", paths::OVERVIEW, query.finish())).into_response());
    }
    view.answered = Some(url.name().clone());
    view.message = Some(html! {
        @for group in removed { p.note { "It does not list you as " strong { (group) } ", so the wallet has removed that membership." } }
    });
    render(&context, &view).await
}

/// Returns the issuer, and the groups whose cards its answer took away.
async fn ask(context: &Context, form: &Form) -> Result<(ServerUrl, Vec<Group>), IssuerError> {
    let issuers = context.wallet.issuers();
    let url: ServerUrl = form.required("issuer").map_err(Error::from)?;
    let removed = match form.optional("group").map_err(Error::from)? {
        None => issuers.add(&url).await?.removed,
        Some(group) => {
            issuers.add_group(&Membership { issuer: url.clone(), group }).await?;
            Vec::new()
        }
    };
    Ok((url, removed))
}

/// A failure that she can mend by typing something else is told on the page, with what she typed.
async fn explain(
    context: &Context,
    error: IssuerError,
    mut view: View,
) -> Result<Response, Problem> {
    let mut status = StatusCode::BAD_REQUEST;
    let text = match error {
        IssuerError::CannotList(_) => {
            view.draft.needs_group = true;
            status = StatusCode::OK;
            format!("{error}. Type the name of your group below, such as student.")
        }
        IssuerError::NotAnIssuer(_) => format!("{error}. Check the address."),
        IssuerError::Other(Error::Invalid(invalid)) => format!("{invalid}."),
        IssuerError::Other(Error::Call(call)) if call.is_unreachable() => {
            status = StatusCode::BAD_GATEWAY;
            format!(
                "{} did not answer. Check the address and your connection, and try again.",
                call.server.short()
            )
        }
        IssuerError::Other(Error::Call(call)) if call.code() == Some(Code::NotMember) => {
            format!("{call}.")
        }
        IssuerError::Other(error) => return Err(error.into()),
    };
    view.message = Some(html! { p.warning role="alert" { (text) } });
    Ok((status, render(context, &view).await?).into_response())
}

pub(super) async fn remove_issuer(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    context.wallet.issuers().remove(&form.required("issuer")?).await?;
    Ok(Redirect::to(paths::OVERVIEW))
}

/// Associates what she picked from her own memberships.
pub(super) async fn show(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let memberships = context.wallet.memberships();
    let merchant: ServerUrl = form.required("merchant")?;
    for Pick { issuer, group } in form.all_json("pick")? {
        let merchant = merchant.clone();
        let Some(group) = group else {
            let association = IssuerAssociation { merchant, issuer };
            memberships.associate_issuer(&association).await.map_err(Error::from)?;
            continue;
        };
        let membership = Membership { issuer, group };
        // Picking what is already shown must not take away the claims that go with it.
        let shown = memberships.associated_with(merchant.name()).await?;
        let earlier = shown.into_iter().find(|it| it.membership.is(&membership));
        let presentation = earlier.unwrap_or_else(|| membership.into());
        memberships.associate(&Association { merchant, presentation }).await?;
    }
    Ok(Redirect::to(paths::OVERVIEW))
}

/// Associates a membership with the claims that she typed or ticked.
pub(super) async fn associate(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let membership =
        Membership { issuer: form.required("issuer")?, group: form.required("group")? };
    let typed =
        form.get("claims").unwrap_or_default().split(',').filter(|claim| !claim.trim().is_empty());
    let mut claims = typed.map(str::parse).collect::<Result<BTreeSet<_>, _>>()?;
    claims.extend(form.claims_under(CLAIM_FIELD)?.into_keys());
    let kind = form.optional("type")?.unwrap_or_default();
    let presentation = Presentation { membership, kind, claims };
    let association = Association { merchant: form.required("merchant")?, presentation };
    context.wallet.memberships().replace(&form.all_json("existing")?, &association).await?;
    Ok(Redirect::to(paths::OVERVIEW))
}

pub(super) async fn stop_showing(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let memberships = context.wallet.memberships();
    for Association { merchant, presentation } in form.all_json("existing")? {
        memberships.dissociate(merchant.name(), &presentation.membership).await?;
    }
    for IssuerAssociation { merchant, issuer } in form.all_json("existing_issuer")? {
        memberships.dissociate_issuer(merchant.name(), issuer.name()).await?;
    }
    Ok(Redirect::to(paths::OVERVIEW))
}

pub(super) async fn forget_merchant(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    context.wallet.memberships().forget_merchant(&form.required("merchant")?).await?;
    Ok(Redirect::to(paths::OVERVIEW))
}

pub(super) async fn add_own_word(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let claims = [(form.required("claim")?, form.required("value")?)].into();
    context.wallet.cards().save(Card::Personal { label: form.required("label")?, claims }).await?;
    Ok(Redirect::to(paths::OVERVIEW))
}

pub(super) async fn remove_card(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    context.wallet.cards().remove(&form.required::<String>("card")?).await?;
    Ok(Redirect::to(paths::OVERVIEW))
}
