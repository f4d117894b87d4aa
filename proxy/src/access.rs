//! Who is asking: the owner in her browser, a program with a token, or some web page.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{COOKIE, REFERER};
use http::{HeaderMap, HeaderValue};
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use obol_transport::files::{self, Access, FileError, InFile};
use obol_wallet::Wallet;
use obol_wallet::{Error, Spender};
use zeroize::Zeroizing;

pub(crate) const UNLOCK_PATH: &str = "/wallet/unlock";
const SECRET_FILE: &str = "proxy.secret";
const COOKIE_SECONDS: u32 = 365 * 86_400;
/// Beyond this many unused codes, the oldest stops working.
const MAX_ONE_TIME_CODES: usize = 8;

/// The wallet's secret, and the weaker ones that a browser is given in its place.
pub(crate) struct Secrets {
    secret: Secret,
    cookie_name: String,
    cookie: Secret,
    form: Secret,
    one_time_codes: Mutex<VecDeque<Secret>>,
}

impl Secrets {
    /// The secret lasts, so that a browser stays unlocked when the proxy restarts.
    pub(crate) fn load(directory: &Path, port: u16) -> Result<Self, FileError> {
        let path = directory.join(SECRET_FILE);
        if !path.exists() {
            files::create(
                &path,
                Secret::generate().expose_base64url().as_bytes(),
                Access::Private,
            )?;
        }
        let secret = read_secret(directory)?;
        let cookie = secret.derive("cookie");
        let form = secret.derive("form");
        // Cookies ignore ports, so two wallets on one machine need two names.
        Ok(Self {
            secret,
            cookie_name: format!("obol-{port}"),
            cookie,
            form,
            one_time_codes: Mutex::default(),
        })
    }

    pub(crate) fn secret(&self) -> &Secret {
        &self.secret
    }

    /// Lets a code stand for the secret in one link.
    pub(crate) fn allow_once(&self, code: Secret) {
        let mut codes = self.one_time_codes.lock().unwrap_or_else(PoisonError::into_inner);
        codes.push_front(code);
        codes.truncate(MAX_ONE_TIME_CODES);
    }

    /// The `Set-Cookie` that the secret, or a one-time code, earns.
    pub(crate) fn unlock(&self, offered: &str) -> Option<String> {
        let offered = Secret::from_base64url(offered).ok()?;
        let mut codes = self.one_time_codes.lock().unwrap_or_else(PoisonError::into_inner);
        let code = codes.iter().position(|code| *code == offered).and_then(|at| codes.remove(at));
        // Lax, because a purchase link on a shop's page must arrive with the cookie.
        (offered == self.secret || code.is_some()).then(|| {
            let name = &self.cookie_name;
            let value = self.cookie.expose_base64url();
            format!("{name}={}; Path=/; Max-Age={COOKIE_SECONDS}; HttpOnly; SameSite=Lax", *value)
        })
    }

    pub(crate) fn has_cookie(&self, headers: &HeaderMap) -> bool {
        cookies_named(headers, &self.cookie_name).any(|offered| offered == self.cookie)
    }

    /// What every form carries. Only a page that the wallet itself served can know it.
    pub(crate) fn form_token(&self) -> Zeroizing<String> {
        self.form.expose_base64url()
    }

    pub(crate) fn is_form_token(&self, offered: &str) -> bool {
        is(offered, &self.form)
    }
}

pub(crate) fn read_secret(directory: &Path) -> Result<Secret, FileError> {
    let path = directory.join(SECRET_FILE);
    Secret::from_base64url(files::read_text(&path)?.trim()).in_file(&path)
}

/// The link that trades a secret for a cookie, and then leads to `shop` if there is one.
pub(crate) fn unlock_link(
    origin: &str,
    secret: &Secret,
    shop: Option<&ServerUrl>,
) -> Zeroizing<String> {
    let next = shop.map(|shop| format!("&next={}", shop.short())).unwrap_or_default();
    format!("{origin}{UNLOCK_PATH}?secret={}{next}", *secret.expose_base64url()).into()
}

/// The secret in each cookie of that name.
pub(crate) fn cookies_named<'a>(
    headers: &'a HeaderMap,
    name: &'a str,
) -> impl Iterator<Item = Secret> + 'a {
    let lines = headers.get_all(COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let values = pairs.filter_map(move |pair| {
        str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('=')
    });
    values.filter_map(|value| Secret::from_base64url(value).ok())
}

fn is(offered: &str, secret: &Secret) -> bool {
    Secret::from_base64url(offered).is_ok_and(|offered| offered == *secret)
}

/// A program that has proved itself.
#[derive(Clone, Debug)]
pub(crate) enum Program {
    /// It holds the wallet's own secret.
    Owner,
    /// It holds a token, and spends that token's budget.
    Token(Spender),
}

impl Program {
    /// Reads `Bearer TOKEN`, or `Basic` with the token as the password, as `curl -U` sends it.
    pub(crate) async fn identify(
        secrets: &Secrets,
        wallet: &Wallet,
        header: &HeaderValue,
    ) -> Result<Option<Self>, Error> {
        let Some(offered) = offered_secret(header) else { return Ok(None) };
        if offered == secrets.secret {
            return Ok(Some(Self::Owner));
        }
        Ok(wallet.budgets().find_token(&offered).await?.map(Self::Token))
    }

    pub(crate) fn spender(&self) -> Option<&Spender> {
        match self {
            Self::Owner => None,
            Self::Token(spender) => Some(spender),
        }
    }
}

fn offered_secret(header: &HeaderValue) -> Option<Secret> {
    let (scheme, value) = header.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Secret::from_base64url(value.trim()).ok();
    }
    let pair = Zeroizing::new(
        STANDARD.decode(value.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?,
    );
    Secret::from_base64url(str::from_utf8(&pair).ok()?.split_once(':')?.1).ok()
}

/// What a browser says about why it sent a request. A page cannot set these headers.
pub(crate) struct Fetch<'a>(pub(crate) &'a HeaderMap);

impl Fetch<'_> {
    /// Whether the browser is only guessing that the user will want it.
    pub(crate) fn is_speculative(&self) -> bool {
        ["sec-purpose", "purpose", "x-purpose", "x-moz"]
            .iter()
            .any(|name| self.0.contains_key(*name))
    }

    /// Whether it is for an image, a frame or a script's own use, and not for a tab.
    ///
    /// A browser too old to say also withholds the cookie from other sites' embedded requests.
    pub(crate) fn is_embedded(&self) -> bool {
        self.get("sec-fetch-dest").is_some_and(|destination| destination != "document")
            || self.get("sec-fetch-mode").is_some_and(|mode| mode != "navigate")
    }

    /// Whether it claims to be a browser's at all. A program can claim so too.
    pub(crate) fn is_browser(&self) -> bool {
        self.get("sec-fetch-dest").is_some()
    }

    pub(crate) fn is_tab(&self) -> bool {
        self.get("sec-fetch-dest") == Some("document")
    }

    pub(crate) fn is_same_origin(&self) -> bool {
        self.get("sec-fetch-site") == Some("same-origin")
    }

    /// Whether a page of another origin made it.
    pub(crate) fn is_cross_origin(&self) -> bool {
        self.get("sec-fetch-site").is_some_and(|local| !matches!(local, "same-origin" | "none"))
    }

    /// Whether the user provably asked for it: by typing it, from a bookmark, or by a click in the
    /// wallet or on the merchant's own site. A click elsewhere proves nothing, since a script can
    /// turn any click on its page into a navigation.
    pub(crate) fn is_started_by_user_for(&self, merchant: &ServerUrl) -> bool {
        let is_own = matches!(self.get("sec-fetch-site"), Some("none" | "same-origin"));
        self.get("sec-fetch-user") == Some("?1") && (is_own || self.comes_from(merchant))
    }

    /// Whether a page of the merchant's led to it.
    pub(crate) fn comes_from(&self, merchant: &ServerUrl) -> bool {
        let referrer = self.get(REFERER.as_str()).and_then(|url| url::Url::parse(url).ok());
        referrer.is_some_and(|url| {
            url.origin()
                .ascii_serialization()
                .parse()
                .is_ok_and(|from: ServerUrl| from == *merchant)
        })
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.to_str().unwrap_or_default())
    }
}
