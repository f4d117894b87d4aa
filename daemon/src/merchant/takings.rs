//! What a merchant's operator asks of its bank.

use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_protocol::payment::{Refund, RefundRequest, SalesPage, SalesRequest};
use obol_protocol::time::Time;
use obol_transport::files::FileError;
use obol_transport::{CallError, Client, Clock};

use crate::Config;

/// A merchant's account at its bank. The merchant's daemon need not be running.
pub struct Takings {
    client: Client,
    bank: ServerUrl,
    account: Account,
}

impl Takings {
    /// Prepares to call in the name of the merchant that `config` describes.
    pub fn open(config: &Config, clock: Clock) -> Result<Self, FileError> {
        let settings = config.section("merchant", &config.merchant)?;
        Ok(Self {
            client: config.client(clock)?,
            bank: settings.bank.clone(),
            account: settings.account.clone(),
        })
    }

    /// Every page of the sales in a span of time, the oldest first.
    pub async fn sales(
        &self,
        from: Option<Time>,
        before: Option<Time>,
    ) -> Result<Vec<SalesPage>, CallError> {
        let mut request = SalesRequest { account: self.account.clone(), from, before, after: None };
        let mut pages = Vec::new();
        loop {
            let page = self.client.call(&self.bank, &request).await?;
            let next = page.next;
            pages.push(page);
            // A cursor that does not advance ends the list too.
            if next <= request.after {
                return Ok(pages);
            }
            request.after = next;
        }
    }

    /// Gives a buyer back some or all of what she paid.
    pub async fn refund(&self, request: &RefundRequest) -> Result<Refund, CallError> {
        self.client.call(&self.bank, request).await
    }
}
