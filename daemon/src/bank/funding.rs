//! Telling a holder how she can add money to her account.

use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Funding, TransferDetails};
use obol_protocol::refusal::Refusal;

use super::books::Books;
use super::debts;
use super::holders::Holding;
use crate::Error;
use crate::config::RealAccount;
use crate::store::Store;

pub(super) struct FundingOptions {
    store: Store,
    real_account: Option<RealAccount>,
}

impl FundingOptions {
    pub(super) fn new(store: Store, real_account: Option<RealAccount>) -> Self {
        Self { store, real_account }
    }

    pub(super) async fn of(
        &self,
        books: &Books,
        account: &Account,
        holder: &Name,
    ) -> Result<Funding, Refusal> {
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        let holding = Holding::require(&mut database, account, holder).await?;
        let owed = debts::of(&mut database, account).await?;
        drop(database);
        let mut transfer = None;
        if let Some(RealAccount { name, iban, bic, instructions }) = self.real_account.clone() {
            let reference = books.references.of(account).await?;
            transfer = Some(TransferDetails { name, iban, bic, instructions, reference });
        }
        let cards = books.cards.limits(holding.is_frozen, owed)?;
        Ok(Funding { currency: books.currency.clone(), owed, transfer, cards })
    }
}
