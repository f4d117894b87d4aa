//! For each merchant: what it is shown, and from which issuer.

use std::collections::BTreeMap;

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, Redirect};
use http::Uri;
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::ClaimName;
use obol_protocol::purchase_url::Membership;
use obol_wallet::{Association, Presentation};

use crate::context::{Context, Shared};
use crate::form::{Form, Posted, form};
use crate::markup::{Section, membership, section_layout};
use crate::problem::Problem;

const PATH: &str = "/wallet/memberships";

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let mut merchants = BTreeMap::<_, Vec<Association>>::new();
    for merchant in context.wallet.memberships().introductions().await? {
        merchants.entry(merchant.name().clone()).or_default();
    }
    for association in context.wallet.memberships().associations().await? {
        merchants.entry(association.merchant.name().clone()).or_default().push(association);
    }
    let suggested: Option<ServerUrl> = Form::from_query(&uri).optional("merchant")?;
    let content = html! {
        p { "A merchant is shown your name and the memberships listed under it, and nothing else." }
        @for (merchant, associations) in &merchants {
            section.card {
                div.row {
                    h2 { (merchant) }
                    (form(&context, "/wallet/memberships/forget", &html! {
                        input type="hidden" name="merchant" value=(merchant);
                        button.link aria-label={ "Forget " (merchant) } { "Forget this merchant" }
                    }))
                }
                @if associations.is_empty() { p.aside { "It is shown your name only." } }
                @for association in associations { (entry(&context, association)) }
            }
        }
        h2 { "Add a membership" }
        (form(&context, PATH, &html! { (fields(suggested.as_ref(), None)) p { button { "Add" } } }))
    };
    Ok(section_layout(Section::Memberships, "Memberships", &content))
}

fn entry(context: &Context, association: &Association) -> Markup {
    let presentation = &association.presentation;
    let existing = html! { input type="hidden" name="existing" value=(to_json_text(association)); };
    html! {
        details {
            summary {
                (membership(&presentation.membership))
                @if !presentation.claims.is_empty() { ", with " (claim_list(presentation)) }
                " " span.aside { "Edit or remove" }
            }
            (form(context, PATH, &html! {
                (existing)
                input type="hidden" name="type" value=(presentation.kind);
                (fields(Some(&association.merchant), Some(presentation)))
                p.actions { button { "Save" } button.quiet formaction="/wallet/memberships/remove" formnovalidate { "Remove" } }
            }))
        }
    }
}

fn fields(merchant: Option<&ServerUrl>, presentation: Option<&Presentation>) -> Markup {
    let membership = presentation.map(|presentation| &presentation.membership);
    html! {
        div.fields {
            label.field { "Merchant" input name="merchant" required placeholder="shop.example.org" value=[merchant.map(ServerUrl::short)]; }
            label.field { "Issuer" input name="issuer" required placeholder="uni.example.edu" value=[membership.map(|held| held.issuer.short())]; }
            label.field { "Group" input name="group" required placeholder="student" value=[membership.map(|held| &held.group)]; }
            label.field { "Claims to show, if any" input name="claims" placeholder="department, year" value=[presentation.map(claim_list)]; }
        }
    }
}

fn claim_list(presentation: &Presentation) -> String {
    presentation.claims.iter().map(ClaimName::as_str).collect::<Vec<_>>().join(", ")
}

pub(super) async fn save(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let membership =
        Membership { issuer: form.required("issuer")?, group: form.required("group")? };
    let claims =
        form.get("claims").unwrap_or_default().split(',').filter(|claim| !claim.trim().is_empty());
    let kind = form.optional("type")?.unwrap_or_default();
    let presentation = Presentation {
        membership,
        kind,
        claims: claims.map(str::parse).collect::<Result<_, _>>()?,
    };
    let association = Association { merchant: form.required("merchant")?, presentation };
    context.wallet.memberships().replace(&form.all_json("existing")?, &association).await?;
    Ok(Redirect::to(PATH))
}

pub(super) async fn remove(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    for Association { merchant, presentation } in form.all_json("existing")? {
        context.wallet.memberships().dissociate(merchant.name(), &presentation.membership).await?;
    }
    Ok(Redirect::to(PATH))
}

pub(super) async fn forget(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    context.wallet.memberships().forget_merchant(&form.required("merchant")?).await?;
    Ok(Redirect::to(PATH))
}
