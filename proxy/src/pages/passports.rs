//! Passports: their part of the settings, the remedies on the library's page, and what the forms do.

use axum::Extension;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::ClaimName;
use obol_protocol::passport::BoundTo;
use obol_protocol::text::Text;
use obol_wallet::{Error, PassportError, PassportState, PassportStatus};

use crate::context::{Context, Shared};
use crate::form::{Form, Posted, form};
use crate::markup::{Section, day, new_secret_fields, subpage_layout};
use crate::problem::Problem;

const FIELD_PREFIX: &str = "field:";

/// Why some items of the library do not open, and what she can do about it.
pub(super) fn trouble(context: &Context) -> Result<Markup, Error> {
    let mut statuses = context.wallet.passports().list()?;
    statuses.retain(|status| status.items > 0 && status.state != PassportState::Open);
    Ok(html! {
        @for status in &statuses {
            p.warning {
                (status.items) " of these will not open: "
                @match status.state {
                    PassportState::Locked => "the passport that holds their key needs its password.",
                    PassportState::OtherMachine => "the passport that holds their key is bound to another machine. Bind it to yourself on that machine, or recover it here.",
                    PassportState::Missing => "the passport that holds their key is missing. Restore its file, or recover it here.",
                    _ => "the passport that holds their key is altered or damaged. Restore its file, or recover it here.",
                }
                " " a href="/wallet/settings#passports" { "See passports" }
            }
        }
        (remedies(context, &statuses)?)
    })
}

pub(super) fn section(context: &Context) -> Result<Markup, Error> {
    let statuses = context.wallet.passports().list()?;
    let authority = context.wallet.passports().authority()?;
    Ok(html! {
        h2 #passports { "Where your library opens" }
        p {
            "What you buy is stored encrypted, and its key is in a file called a passport. "
            "The wallet makes one when you first buy. It works on this computer only, unless you bind it to yourself."
        }
        @for status in &statuses {
            section.card {
                (describe(context, status))
                @if status.can_be_added {
                    (post(context, "add", &html! { input type="hidden" name="passport" value=(status.id); button.link { "Add it to the passport that is bound to you" } }))
                }
            }
        }
        (remedies(context, &statuses)?)
        @if !statuses.iter().any(|status| status.is_her_user_passport) {
            (folded(context, "convert", "Bind the library to you, to use it on any computer", &conversion(authority.as_ref(), &[])))
        } @else {
            p.aside { "To take the library to another wallet, run " code { "obol library export FOLDER" } "." }
            (folded(context, "reset", "Set a new password", &html! { (new_secret_fields("password", "The new password", true)) p { button { "Set it" } } }))
        }
        (folded(context, "renew", "Keep a spare key with your authority", &html! {
            p.aside { "The authority is whoever gave you your certificate. It keeps the passport's key, and gives it back if you lose it." }
            (authority_field(authority.as_ref()))
            p { button { "Register or renew" } }
        }))
    })
}

/// The forms for those of these passports that are locked or lost.
fn remedies(context: &Context, statuses: &[PassportStatus]) -> Result<Markup, Error> {
    Ok(html! {
        @if statuses.iter().any(|status| status.state == PassportState::Locked) {
            (post(context, "unlock", &html! {
                label.field { "The passport's password" input type="password" name="password" required autocomplete="current-password"; }
                p { button { "Unlock" } }
            }))
        }
        @if statuses.iter().any(|status| status.state.is_lost()) {
            (folded(context, "recover", "Recover through the authority", &html! {
                (authority_field(context.wallet.passports().authority()?.as_ref()))
                p.aside { "A passport that was bound to you needs a new password. Otherwise leave these empty." }
                (new_secret_fields("password", "Its new password", false))
                p.actions { button { "Recover" } button.quiet formaction="/wallet/passports/rekey" formnovalidate { "Ask the bank for the keys instead" } }
            }))
        }
    })
}

pub(super) async fn act(
    State(context): Shared,
    Path(action): Path<String>,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let wallet = context.wallet.clone();
    let authority = form.optional::<ServerUrl>("authority")?;
    match action.as_str() {
        "unlock" => {
            tokio::task::spawn_blocking(move || wallet.passports().unlock(&form.secret("password")))
                .await
                .map_err(Invalid::new)??
        }
        "convert" => return convert(&context, authority.as_ref(), &form).await,
        "add" => wallet.passport_authority().add(form.required("passport")?).await?,
        "renew" => wallet.passport_authority().renew(authority.as_ref()).await?,
        "reset" => wallet.passport_authority().reset(&form.new_secret("password")?).await?,
        "rekey" => drop(wallet.transfers().rekey().await?),
        "recover" => {
            let password =
                Some(form.new_secret("password")?).filter(|password| !password.is_empty());
            let results = wallet
                .passport_authority()
                .recover(authority.as_ref(), password.as_deref().map(String::as_str))
                .await?;
            results.into_iter().try_for_each(|result| result.map(drop))?;
        }
        _ => return Err(Problem::not_found("the wallet has no such page")),
    }
    // These are done so that she can read again.
    let is_remedy = matches!(action.as_str(), "unlock" | "recover" | "rekey");
    Ok(if is_remedy { Redirect::to("/wallet/library").into_response() } else { back() })
}

async fn convert(
    context: &Context,
    authority: Option<&ServerUrl>,
    form: &Form,
) -> Result<Response, Problem> {
    let fields = form.claims_under(FIELD_PREFIX)?;
    match context
        .wallet
        .passport_authority()
        .convert(authority, &form.new_secret("password")?, fields)
        .await
    {
        Err(Error::Passport(PassportError::NeedsFields(asked))) => {
            let content = html! { p.note { "The authority asks for more, and will keep it." } (post(context, "convert", &conversion(authority, &asked))) };
            Ok(subpage_layout(Section::Settings, "Bind the library to you", &content)
                .into_response())
        }
        converted => Ok(converted.map(|_| back())?),
    }
}

fn conversion(authority: Option<&ServerUrl>, asked: &[ClaimName]) -> Markup {
    html! {
        p.aside { "Your name and account will be shown whenever its goods are opened. The goods themselves are not changed." }
        (authority_field(authority))
        @for name in asked { label.field { "Your " (name) input name={ (FIELD_PREFIX) (name) } required maxlength=(Text::MAX_CHARS); } }
        (new_secret_fields("password", "A password for the passport", true))
        p { button { "Bind it to me" } }
    }
}

fn describe(context: &Context, status: &PassportStatus) -> Markup {
    html! {
        div.row {
            strong {
                @match (status.binding, &status.licensee) {
                    (Some(BoundTo::User), Some(licensee)) => { "Bound to " (licensee.owner) ", account " (licensee.account) },
                    (Some(BoundTo::User), None) => "Bound to its owner",
                    (Some(BoundTo::KeyFile), _) => "Bound to a key file, since the machine has no stable identifier",
                    (Some(BoundTo::Machine), None) if status.state == PassportState::Open => "Bound to this machine",
                    (Some(BoundTo::Machine), _) => "Bound to another machine",
                    (None, _) => "Its file is missing or refused",
                }
            }
            code.aside { (status.id) }
        }
        div.aside {
            (status.items) (if status.items == 1 { " item. " } else { " items. " })
            @match &status.terms {
                Some(terms) if terms.revoked => "The authority has revoked it.",
                Some(terms) if terms.expires <= context.wallet.clock().now() => "It has expired, and must be renewed to bind more.",
                Some(terms) => { (terms.authority.name()) " keeps a spare key. The passport takes new purchases until " (day(terms.expires)) "." },
                None if status.binding.is_some() => "There is no spare key yet.",
                None => {},
            }
        }
    }
}

fn authority_field(known: Option<&ServerUrl>) -> Markup {
    html! { label.field { "The authority" input name="authority" required placeholder="ca.example.org" value=[known.map(ServerUrl::short)]; } }
}

fn post(context: &Context, action: &str, fields: &Markup) -> Markup {
    form(context, &format!("/wallet/passports/{action}"), fields)
}

fn folded(context: &Context, action: &str, summary: &str, fields: &Markup) -> Markup {
    html! { details { summary { (summary) } (post(context, action, fields)) } }
}

fn back() -> Response {
    Redirect::to("/wallet/settings#passports").into_response()
}
