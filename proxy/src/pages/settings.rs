//! Settings: what she sets up once, and seldom comes back to.

use axum::extract::State;
use axum::response::Html;
use maud::html;

use super::{passports, renewal, tokens};
use crate::context::Shared;
use crate::local_server::PAC_PATH;
use crate::markup::{Section, section_layout};
use crate::problem::Problem;

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let content = html! {
        (renewal::section(&context.wallet)?)
        h2 { "Starting the wallet" }
        p { "A shop's link works only while the wallet is running. To start it whenever you log in, run:" }
        pre { "obol wallet autostart on" }
        (passports::section(&context)?)
        (tokens::section(&context).await?)
        h2 { "Browser proxy" }
        p { "This is optional. With this proxy configuration, your browser skips the paywall of a shop on plain HTTP, and shows your price at once:" }
        pre { (context.origin) (PAC_PATH) }
    };
    Ok(section_layout(Section::Settings, "Settings", &content))
}
