//! The fields of a form or a query.

use std::str::FromStr;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use http::Uri;
use maud::{Markup, html};
use obol_protocol::credential::Claims;
use obol_protocol::encoding::{Invalid, from_json};
use obol_protocol::text::Text;
use serde::de::DeserializeOwned;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::local_server::LocalServer;
use crate::problem::Problem;

const TOKEN_FIELD: &str = "token";
pub(crate) const MAX_BODY_BYTES: usize = 256 << 10;

/// It is wiped when dropped, since some hold a password.
#[derive(Clone, ZeroizeOnDrop)]
pub(crate) struct Form(Vec<(String, String)>);

/// A form that came from the wallet's own page, as a handler takes it.
pub(crate) type Posted = axum::Extension<Form>;

impl Form {
    pub(crate) fn from_query(uri: &Uri) -> Self {
        Self::decode(uri.query().unwrap_or_default().as_bytes())
    }

    /// Reads a posted form and checks its token. Only then does a handler get to see it.
    pub(crate) async fn admit(local: &LocalServer, request: Request) -> Result<Request, Problem> {
        let (mut head, body) = request.into_parts();
        let body = to_bytes(body, MAX_BODY_BYTES)
            .await
            .map_err(|_| Invalid::new("the form is over 256 KiB, or was cut short"))?;
        let form = Self::decode(&body);
        if !form.get(TOKEN_FIELD).is_some_and(|token| local.secrets.is_form_token(token)) {
            return Err(Problem::foreign_form());
        }
        head.extensions.insert(form);
        Ok(Request::from_parts(head, Body::empty()))
    }

    /// A field's value, unless it is missing or blank.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(field, _)| field == name)
            .map(|(_, value)| value.trim())
            .filter(|value| !value.is_empty())
    }

    pub(crate) fn optional<T: FromStr<Err: std::fmt::Display>>(
        &self,
        name: &str,
    ) -> Result<Option<T>, Invalid> {
        self.get(name).map(|value| value.parse().map_err(Invalid::new)).transpose()
    }

    pub(crate) fn required<T: FromStr<Err: std::fmt::Display>>(
        &self,
        name: &str,
    ) -> Result<T, Invalid> {
        self.optional(name)?
            .ok_or_else(|| Invalid(format!("fill in the field \"{}\"", name.replace('_', " "))))
    }

    /// A password, exactly as it was typed.
    pub(crate) fn secret(&self, name: &str) -> Zeroizing<String> {
        self.0
            .iter()
            .find(|(field, _)| field == name)
            .map(|(_, value)| value.clone())
            .unwrap_or_default()
            .into()
    }

    /// A new password, which is typed twice.
    pub(crate) fn new_secret(&self, name: &str) -> Result<Zeroizing<String>, Invalid> {
        let secret = self.secret(name);
        let again = self.secret(&format!("{name}_again"));
        (secret == again)
            .then_some(secret)
            .ok_or_else(|| Invalid(format!("you typed the {name} differently the second time")))
    }

    /// The fields whose names are `prefix` and then a claim's.
    pub(crate) fn claims_under(&self, prefix: &str) -> Result<Claims, Invalid> {
        let fields =
            self.0.iter().filter_map(|(field, value)| Some((field.strip_prefix(prefix)?, value)));
        fields.map(|(name, value)| Ok((name.parse()?, Text::new(value.trim())))).collect()
    }

    /// Every value of a field that the wallet's own page filled with JSON.
    pub(crate) fn all_json<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>, Invalid> {
        self.0
            .iter()
            .filter(|(field, _)| field == name)
            .map(|(_, value)| from_json(value.as_bytes()))
            .collect()
    }

    fn decode(encoded: &[u8]) -> Self {
        Self(url::form_urlencoded::parse(encoded).into_owned().collect())
    }
}

/// A form that [`Form::admit`] will let in.
pub(crate) fn form(local: &LocalServer, action: &str, fields: &Markup) -> Markup {
    html! { form method="post" action=(action) { input type="hidden" name=(TOKEN_FIELD) value=(*local.secrets.form_token()); (fields) } }
}
