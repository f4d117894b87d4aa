//! Adding money to her accounts.

use std::sync::Arc;

use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::{
    Funding, FundingRequest, StartTopUpRequest, TopUp, TopUpId, TopUpRequest,
};
use obol_protocol::refusal::Code;

use crate::banks::Banks;
use crate::error::Error;
use crate::owner::Owner;

/// The ways to add money that her bank offers, and her card payments.
pub struct TopUps {
    owner: Arc<Owner>,
    banks: Arc<Banks>,
}

impl TopUps {
    pub(crate) fn new(owner: &Arc<Owner>, banks: &Arc<Banks>) -> Self {
        Self { owner: owner.clone(), banks: banks.clone() }
    }

    /// Asks the bank how to add money to an account. `None` if the bank is too old to say.
    pub async fn options(&self, account: &Account) -> Result<Option<Funding>, Error> {
        let request = FundingRequest { account: account.clone() };
        match self.owner.client()?.call(self.banks.current(), &request).await {
            Err(error) if error.code() == Some(Code::Unsupported) => Ok(None),
            answer => Ok(Some(answer?)),
        }
    }

    /// Begins a card payment, which she finishes at its `url`. Her browser then returns to the
    /// wallet on `wallet_port`, if one is given.
    pub async fn start(
        &self,
        account: &Account,
        amount: Money,
        wallet_port: Option<u16>,
    ) -> Result<TopUp, Error> {
        let request = StartTopUpRequest { account: account.clone(), amount, wallet_port };
        Ok(self.owner.client()?.call(self.banks.current(), &request).await?)
    }

    /// Asks the bank what became of a card payment. If she has paid, the account is credited by then.
    pub async fn look_up(&self, id: TopUpId) -> Result<TopUp, Error> {
        Ok(self.owner.client()?.call(self.banks.current(), &TopUpRequest { id }).await?)
    }
}
