//! Getting a browser its pass for a merchant's site.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::crypto::Digest;
use obol_protocol::encoding::Invalid;
use obol_protocol::pass::{PassCode, PassRequest};
use obol_transport::Failure;

use crate::accounts::Accounts;
use crate::credentials::Credentials;
use crate::error::Error;
use crate::notice::Notices;
use crate::owner::Owner;
use crate::purchase::Ownership;
use crate::request::Request;

/// A pass ends with its ticket and its credentials, so those with less than this left are renewed.
const LEAST_LIFE: Duration = Duration::from_secs(3600);

/// Gets the codes that a browser trades for passes.
pub struct Passes {
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    credentials: Arc<Credentials>,
    ownership: Arc<Ownership>,
}

impl Passes {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        credentials: &Arc<Credentials>,
        ownership: &Arc<Ownership>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            accounts: accounts.clone(),
            credentials: credentials.clone(),
            ownership: ownership.clone(),
        })
    }

    /// A code for the browser whose state cookie has this digest. It shows the merchant what the
    /// request does, and pays nothing. The browser will be sent on to the request's item.
    pub async fn code(&self, request: &Request, state: Digest) -> Result<PassCode, Error> {
        let client = self.owner.client()?;
        let merchant = &request.item.merchant;
        let soon = self.owner.now() + LEAST_LIFE;
        let session = client.session(merchant).await?;
        if session.expires() < soon {
            client.forget(merchant, &session).await;
        }
        let account = &self.accounts.named_or_default(request.account.as_ref()).await;
        for wanted in &request.show {
            let held = self.credentials.held(&wanted.membership, &wanted.kind, account)?;
            if held.is_some_and(|held| held.expires() < soon)
                && let Err(error) = self.credentials.fetch(wanted, account).await
            {
                tracing::debug!(%error, "a credential that ends soon was not renewed");
            }
        }
        // The quote has already told her of any membership that cannot be shown.
        let credentials = self.credentials.disclose(request, account, &mut Notices::new()).await?;
        let copy = self.ownership.paid_copy_by_any_name(&request.item).await?;
        let orders = self.ownership.payments_behind(copy.as_ref(), None).await?;
        let call = PassRequest {
            credentials: credentials.into_iter().map(|prepared| prepared.sd_jwt).collect(),
            // The merchant most likely has her purchase on record, so the bank is not waited for.
            receipts: orders.into_iter().filter_map(|order| order.receipt).collect(),
            state_digest: state,
            path: request.item.product.clone(),
        };
        let code = client.call(merchant, &call).await?;
        if code.origin.name() != merchant.name() {
            let why = Invalid(format!("its site is at {}", code.origin));
            return Err(Failure::from(why).at(merchant).into());
        }
        Ok(code)
    }
}
