//! The passes that the wallet has begun to hand to browsers.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use lru::LruCache;
use obol_protocol::crypto::{Secret, random};
use obol_protocol::encoding::to_base64url;
use obol_protocol::time::Time;

use crate::selection::Selection;

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");
pub(crate) const LIFETIME: Duration = Duration::from_secs(10 * 60);
/// The merchant knows a hand-over's id, so this bounds how often it can have the wallet call it.
const MAX_CODES: u8 = 6;

#[derive(Clone)]
pub(crate) struct Handover {
    /// What she chose to show, and where she is going.
    pub(crate) selection: Selection,
    /// How often the merchant has said that the browser's state did not match.
    pub(crate) mismatches: u8,
    /// The cookie of the browser in which it began.
    browser: Secret,
    ends: Time,
    codes: u8,
}

pub(crate) struct Handovers(Mutex<LruCache<String, Handover>>);

impl Default for Handovers {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED)))
    }
}

impl Handovers {
    /// Returns its id.
    pub(crate) fn begin(&self, selection: Selection, browser: Secret, now: Time) -> String {
        let id = to_base64url(&random::<16>());
        let handover =
            Handover { selection, mismatches: 0, browser, ends: now + LIFETIME, codes: 0 };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).put(id.clone(), handover);
        id
    }

    /// Counts one return from the merchant, if the hand-over is live and began in this browser.
    pub(crate) fn resume(
        &self,
        id: &str,
        browser: &Secret,
        is_mismatch: bool,
        now: Time,
    ) -> Option<Handover> {
        let mut handovers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let handover = handovers.get_mut(id)?;
        if handover.browser != *browser || handover.ends <= now || handover.codes >= MAX_CODES {
            return None;
        }
        handover.codes += 1;
        handover.mismatches += u8::from(is_mismatch);
        Some(handover.clone())
    }
}
