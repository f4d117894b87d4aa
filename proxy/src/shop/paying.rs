//! Starting a purchase.

use axum::response::{IntoResponse, Redirect, Response};
use obol_protocol::crypto::Digest;
use obol_wallet::{Approval, Quoted, Request};

use crate::context::Context;
use crate::fault::Fault;
use crate::jobs::Stage;
use crate::selection::Selection;

pub(super) enum Work {
    Buy(Box<Quoted>),
    Get(Box<Request>),
}

impl Context {
    /// Redirects to the purchase's own page. A second click on one form joins the first's purchase;
    /// that only keeps its progress in view, for the wallet would not pay twice in any case.
    pub(super) fn start_purchase(
        &self,
        form: Option<Digest>,
        selection: Selection,
        work: Work,
        approval: Approval,
    ) -> Response {
        let page = |id: &str| Redirect::to(&format!("/wallet/purchase/{id}")).into_response();
        let retry = selection.link();
        let (id, report) = self.jobs.begin(form, selection, approval.spender.is_some());
        let Some(report) = report else { return page(&id) };
        let wallet = self.wallet.clone();
        let busy = self.activity.begin();
        self.spawn(async move {
            let _busy = busy;
            let progress = |progress| drop(report.send_replace(Stage::Running(progress)));
            let mut notices = Vec::new();
            let result = match work {
                Work::Buy(quoted) => wallet.buy(*quoted, &approval, &progress).await,
                Work::Get(request) => {
                    wallet.get_noting(*request, &approval, &progress, &mut notices).await
                }
            };
            report.send_replace(match result {
                Ok(purchase) => Stage::Done(purchase.into()),
                Err(error) => Stage::Failed(Fault::from(error).noting(&notices).retry_at(retry)),
            });
        });
        page(&id)
    }
}
