//! Purchases that run apart from the request that began them, so closing a tab interrupts nothing.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use axum::response::{IntoResponse, Redirect, Response};
use lru::LruCache;
use obol_protocol::crypto::{Digest, random};
use obol_protocol::encoding::to_base64url;
use obol_wallet::{Approval, Progress, Purchase, Quoted, Request};
use tokio::sync::watch;

use crate::context::Context;
use crate::fault::Fault;

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");

pub(super) enum Work {
    Buy(Box<Quoted>),
    Get(Box<Request>),
}

#[derive(Clone)]
pub(super) enum Stage {
    Running(Progress),
    Done(Box<Purchase>),
    Failed(Fault),
}

#[derive(Clone)]
pub(super) struct Job {
    pub(super) stage: watch::Receiver<Stage>,
    pub(super) is_by_budget: bool,
    form: Option<Digest>,
}

pub(crate) struct Jobs(Mutex<LruCache<String, Job>>);

impl Default for Jobs {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED)))
    }
}

impl Jobs {
    pub(super) fn find(&self, id: &str) -> Option<Job> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(id).cloned()
    }
}

impl Context {
    /// Redirects to the purchase's own page. A second click on one form joins the first's purchase;
    /// that only keeps its progress in view, for the wallet would not pay twice in any case.
    pub(super) fn start_purchase(
        &self,
        form: Option<Digest>,
        retry: String,
        work: Work,
        approval: Approval,
    ) -> Response {
        let page = |id: &str| Redirect::to(&format!("/wallet/purchase/{id}")).into_response();
        let mut jobs = self.jobs.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same = |job: &Job| {
            form.is_some() && job.form == form && matches!(*job.stage.borrow(), Stage::Running(_))
        };
        if let Some((id, _)) = jobs.iter().find(|(_, job)| is_same(job)) {
            return page(id);
        }
        let (report, stage) = watch::channel(Stage::Running(Progress::default()));
        let (id, wallet) = (to_base64url(&random::<16>()), self.wallet.clone());
        jobs.put(id.clone(), Job { stage, is_by_budget: approval.spender.is_some(), form });
        let busy = self.activity.begin();
        self.spawn(async move {
            let _busy = busy;
            let progress = |progress| drop(report.send_replace(Stage::Running(progress)));
            let result = match work {
                Work::Buy(quoted) => wallet.buy(*quoted, &approval, &progress).await,
                Work::Get(request) => wallet.get(*request, &approval, &progress).await,
            };
            report.send_replace(match result {
                Ok(purchase) => Stage::Done(purchase.into()),
                Err(error) => Stage::Failed(Fault::from(error).retry_at(retry)),
            });
        });
        page(&id)
    }
}
