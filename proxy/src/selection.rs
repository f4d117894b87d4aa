//! What the user has chosen to show for one item.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use axum::response::{IntoResponse, Redirect, Response};
use lru::LruCache;
use maud::{Markup, html};
use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::random;
use obol_protocol::encoding::{Invalid, to_base64url, to_json_text};
use obol_protocol::name::Account;
use obol_protocol::purchase_url::{Directive, Membership, PurchaseUrl};
use obol_wallet::{LinkConsent, Presentation, Request};

use crate::form::Form;

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");

#[derive(Clone)]
pub(crate) struct Selection {
    pub(crate) item: ItemUrl,
    /// What she has agreed to show.
    pub(crate) show: Vec<Presentation>,
    /// What she says of herself.
    pub(crate) asserted: Claims,
    /// The virtual card that she has just chosen.
    pub(crate) keep: Option<Card>,
    /// What a link asks her to show besides.
    pub(crate) suggested: Vec<Membership>,
    pub(crate) account: Option<Account>,
    /// The memberships to show here from now on, once the merchant has counted them.
    pub(crate) to_remember: Vec<Membership>,
    /// The ids of the cards and candidates that she has tried for this item in vain.
    pub(crate) failed: Vec<String>,
    /// Why her last click did not do what it said.
    pub(crate) setback: Option<String>,
    /// What her last click found out.
    pub(crate) news: Option<String>,
    /// An issuer could not list her groups, so she is offered its cards one by one.
    pub(crate) lists_every_card: bool,
}

impl Selection {
    fn new(item: ItemUrl) -> Self {
        Self {
            item,
            show: Vec::new(),
            asserted: Claims::new(),
            keep: None,
            suggested: Vec::new(),
            account: None,
            to_remember: Vec::new(),
            failed: Vec::new(),
            setback: None,
            news: None,
            lists_every_card: false,
        }
    }

    /// What a link shows with no click, and what it asks for besides.
    pub(crate) fn from_link(item: ItemUrl, consent: LinkConsent) -> Self {
        Self { show: consent.agreed, suggested: consent.to_show_once, ..Self::new(item) }
    }

    pub(crate) fn from_form(form: &Form) -> Result<Self, Invalid> {
        Ok(Self {
            show: form.all_json("show")?,
            asserted: form.all_json("asserted")?.pop().unwrap_or_default(),
            suggested: form.all_json("suggested")?,
            account: form.optional("account")?,
            failed: form.all_json("failed")?,
            ..Self::new(form.required("item")?)
        })
    }

    /// Takes on what choosing cards has added to its request.
    pub(crate) fn take_choices(&mut self, chosen: Request, remembers: bool) {
        if remembers {
            let added = chosen.show.iter().filter(|shown| !self.show.contains(shown));
            self.to_remember = added.map(|shown| shown.membership.clone()).collect();
        }
        self.show = chosen.show;
        self.asserted = chosen.asserted;
        self.keep = chosen.keep;
    }

    /// The same, without the memberships whose cards have failed.
    pub(crate) fn without_failed(&self) -> Self {
        let mut working = self.clone();
        working.show.retain(|shown| !self.failed.contains(&Card::id_for(&shown.membership)));
        working
    }

    /// The fields that carry the item and the link's suggestions through a form.
    pub(crate) fn item_fields(&self) -> Markup {
        html! {
            input type="hidden" name="item" value=(self.item.as_sent());
            @for membership in &self.suggested { input type="hidden" name="suggested" value=(to_json_text(membership)); }
        }
    }

    /// The fields that carry what is shown through a form that does not change it.
    pub(crate) fn shown_fields(&self) -> Markup {
        html! {
            @for presentation in &self.show { input type="hidden" name="show" value=(to_json_text(presentation)); }
            @if !self.asserted.is_empty() { input type="hidden" name="asserted" value=(to_json_text(&self.asserted)); }
            @for id in &self.failed { input type="hidden" name="failed" value=(to_json_text(id)); }
        }
    }

    pub(crate) fn request(&self) -> Request {
        let mut request = Request::new(self.item.clone());
        request.show = self.show.clone();
        request.account = self.account.clone();
        request.asserted = self.asserted.clone();
        request.keep = self.keep.clone();
        request
    }

    /// A purchase link that shows no more than this selection does.
    pub(crate) fn link(&self) -> String {
        let named: Vec<_> =
            self.show.iter().map(|presentation| presentation.membership.clone()).collect();
        let directive = if named.is_empty() { Directive::None } else { Directive::Present(named) };
        PurchaseUrl { item: self.item.clone(), directive }.to_string()
    }
}

/// Selections that came by POST, each at an unguessable address, so that reload and back work.
pub(crate) struct Selections(Mutex<LruCache<String, Selection>>);

impl Default for Selections {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED)))
    }
}

impl Selections {
    pub(crate) fn redirect_to_quote(&self, selection: Selection) -> Response {
        let id = to_base64url(&random::<16>());
        let redirect = Redirect::to(&format!("/wallet/quote/{id}"));
        self.0.lock().unwrap_or_else(PoisonError::into_inner).put(id, selection);
        redirect.into_response()
    }

    pub(crate) fn find(&self, id: &str) -> Option<Selection> {
        let mut selections = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let stored = selections.get_mut(id)?;
        // A reload must not bring back what she has withdrawn since.
        let to_remember = std::mem::take(&mut stored.to_remember);
        Some(Selection { to_remember, ..stored.clone() })
    }
}
