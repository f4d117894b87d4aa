//! Purchases that run apart from the request that began them, so closing a tab interrupts nothing.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use lru::LruCache;
use obol_protocol::crypto::{Digest, random};
use obol_protocol::encoding::to_base64url;
use obol_wallet::{Progress, Purchase};
use tokio::sync::watch;

use crate::problem::Problem;
use crate::selection::Selection;

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");

#[derive(Clone)]
pub(crate) enum Stage {
    Running(Progress),
    Done(Box<Purchase>),
    Failed(Problem),
}

#[derive(Clone)]
pub(crate) struct Job {
    pub(crate) stage: watch::Receiver<Stage>,
    pub(crate) is_by_budget: bool,
    /// What she chose to show, which a pass will show too.
    pub(crate) selection: Selection,
    form: Option<Digest>,
}

pub(crate) struct Jobs(Mutex<LruCache<String, Job>>);

impl Default for Jobs {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED)))
    }
}

impl Jobs {
    /// A new job's id and where to report on it, or the id of the running one that this form began.
    pub(crate) fn begin(
        &self,
        form: Option<Digest>,
        selection: Selection,
        is_by_budget: bool,
    ) -> (String, Option<watch::Sender<Stage>>) {
        let mut jobs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same = |job: &Job| {
            form.is_some() && job.form == form && matches!(*job.stage.borrow(), Stage::Running(_))
        };
        if let Some((id, _)) = jobs.iter().find(|(_, job)| is_same(job)) {
            return (id.clone(), None);
        }
        let (report, stage) = watch::channel(Stage::Running(Progress::default()));
        let id = to_base64url(&random::<16>());
        jobs.put(id.clone(), Job { stage, is_by_budget, selection, form });
        (id, Some(report))
    }

    pub(crate) fn find(&self, id: &str) -> Option<Job> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(id).cloned()
    }
}
