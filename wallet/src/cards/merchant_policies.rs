//! Fetching the rules by which a merchant prices an item.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

use obol_protocol::address::ItemUrl;
use obol_protocol::credential::{Claims, HeldCredential};
use obol_protocol::crypto::KeyId;
use obol_protocol::encoding::Invalid;
use obol_protocol::offer::{Offer, PolicyRequest};
use obol_protocol::time::Time;
use obol_protocol::trust::Certificate;
use obol_transport::Failure;

use crate::disclosures::Disclosures;
use crate::error::Error;
use crate::owner::Owner;

/// Room for some 30,000 rules.
const MAX_PAGES: usize = 64;
/// Each CA costs a path validation for each credential.
const MAX_AUTHORITIES: usize = 256;
const REMEMBERED: usize = 16;

/// A merchant's published rules for one item.
pub(super) struct MerchantPolicy {
    pub(super) offer: Offer,
    /// The CAs that its rules name.
    authorities: BTreeMap<KeyId, Certificate>,
}

impl MerchantPolicy {
    /// What a credential says, and which of the policy's CAs are above its issuer.
    pub(super) fn examine(&self, held: &HeldCredential, now: Time) -> (Claims, Vec<KeyId>) {
        let above = self.authorities.iter().filter(|(_, ca)| held.is_under(ca, now));
        (held.claims().clone(), above.map(|(key, _)| *key).collect())
    }
}

/// Merchants' policies, of which it remembers the latest.
pub(crate) struct MerchantPolicies {
    owner: Arc<Owner>,
    disclosures: Arc<Disclosures>,
    latest: Mutex<VecDeque<(ItemUrl, Arc<MerchantPolicy>)>>,
}

impl MerchantPolicies {
    pub(crate) fn new(owner: &Arc<Owner>, disclosures: &Arc<Disclosures>) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            disclosures: disclosures.clone(),
            latest: Mutex::default(),
        })
    }

    /// The policy as it was last read. Choosing a card uses this, since asking again would tell the
    /// merchant that she is trying one.
    pub(super) async fn latest(&self, item: &ItemUrl) -> Result<Arc<MerchantPolicy>, Error> {
        match self.remembered(item) {
            Some(policy) => Ok(policy),
            None => self.fetch(item).await,
        }
    }

    /// Asks the merchant, which tells it her name.
    pub(super) async fn fetch(&self, item: &ItemUrl) -> Result<Arc<MerchantPolicy>, Error> {
        let client = self.owner.client()?;
        let merchant = &item.merchant;
        let mut pages = Vec::new();
        let refuse = |why: String| {
            Failure::from(Invalid(format!("its policy was refused: {why}"))).at(merchant)
        };
        client.session(merchant).await?;
        self.disclosures.log(merchant.name(), &[]).await?;
        for page in 0.. {
            if page == MAX_PAGES {
                return Err(refuse(format!("it fills more than {MAX_PAGES} pages")).into());
            }
            let answer =
                client.call(merchant, &PolicyRequest { product: item.product.clone(), page }).await;
            pages.push(answer.map_err(|error| match &error.failure {
                Failure::BadReply(cause) => refuse(cause.to_string()),
                _ => error,
            })?);
            if !pages[page].more {
                break;
            }
        }
        let offer = Offer::from_published(pages).map_err(|cause| refuse(cause.0))?;
        let listed = offer.members().iter().flat_map(|rule| rule.issuers.authorities());
        let authorities: BTreeMap<_, _> =
            listed.filter_map(|ca| Some((ca.key_id().ok()?, ca.clone()))).collect();
        if authorities.len() > MAX_AUTHORITIES {
            return Err(refuse(format!("it lists more than {MAX_AUTHORITIES} CAs")).into());
        }
        let policy = Arc::new(MerchantPolicy { offer, authorities });
        let mut read = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        read.push_front((item.clone(), policy.clone()));
        read.truncate(REMEMBERED);
        Ok(policy)
    }

    fn remembered(&self, item: &ItemUrl) -> Option<Arc<MerchantPolicy>> {
        let latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        latest.iter().find(|(other, _)| other == item).map(|(_, policy)| policy.clone())
    }
}
