//! Starting a purchase, which then runs apart from the request.

use axum::response::{IntoResponse, Redirect, Response};
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::to_json;
use obol_protocol::money::Money;
use obol_wallet::{Approval, ItemId, Notices, Pin, Quoted, Repeat, Request};

use crate::context::Context;
use crate::form::Form;
use crate::jobs::Stage;
use crate::problem::Problem;
use crate::selection::Selection;

/// Where a purchase starts.
pub(super) enum Work {
    /// At step 3, with a quote that is at hand.
    Buy(Box<Quoted>),
    /// At step 1, since the quote that she approved was not kept.
    Get(Box<Request>),
}

/// What she approved with a button of the quote page.
///
/// The form holds the price that she saw and the copy that she had, so the wallet keeps no quote
/// and the same form pays at most once.
pub(super) struct Payment {
    pub(super) price: Money,
    earlier: Option<ItemId>,
    is_at_site: bool,
    pin: Option<Pin>,
}

impl Payment {
    pub(super) fn from_form(form: &Form, price: Money) -> Result<Self, Problem> {
        Ok(Self {
            price,
            earlier: form.optional("earlier")?,
            is_at_site: form.get("site").is_some(),
            pin: form.get("pin").map(Pin::new).transpose()?,
        })
    }

    pub(super) fn request(&self, selection: &Selection) -> Request {
        let mut request = selection.request();
        request.seen_price = Some(self.price);
        request.repeat = Repeat::After(self.earlier);
        request.prefers_pass = self.is_at_site;
        request
    }

    pub(super) fn start(self, context: &Context, selection: Selection, work: Work) -> Response {
        let same_form = Digest::of(&to_json(&(
            &selection.item,
            &selection.show,
            &selection.asserted,
            &selection.account,
            self.price,
            self.earlier,
        )));
        let approval = Approval::up_to(self.price).with_pin(self.pin);
        start(context, Some(same_form), selection, work, approval)
    }
}

/// Redirects to the purchase's own page. A second click on one form joins the first's purchase;
/// that only keeps its progress in view, for the wallet would not pay twice in any case.
pub(super) fn start(
    context: &Context,
    form: Option<Digest>,
    selection: Selection,
    work: Work,
    approval: Approval,
) -> Response {
    let page = |id: &str| Redirect::to(&format!("/wallet/purchase/{id}")).into_response();
    let retry = selection.link();
    let (id, report) = context.jobs.begin(form, selection, approval.spender.is_some());
    let Some(report) = report else { return page(&id) };
    let wallet = context.wallet.clone();
    let busy = context.activity.begin();
    context.spawn(async move {
        let _busy = busy;
        let progress = |progress| drop(report.send_replace(Stage::Running(progress)));
        let mut notices = Notices::new();
        let result = match work {
            Work::Buy(quoted) => wallet.buy(*quoted, &approval, &progress).await,
            Work::Get(request) => {
                wallet.get_noting(*request, &approval, &progress, &mut notices).await
            }
        };
        report.send_replace(match result {
            Ok(purchase) => Stage::Done(purchase.into()),
            Err(error) => Stage::Failed(Problem::from(error).noting(&notices).retry_at(retry)),
        });
    });
    page(&id)
}
