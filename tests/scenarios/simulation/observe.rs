//! Reading the final state as its users would: statements from the bank, and goods from the wallets.

use std::collections::HashMap;

use obol_daemon::bank::Books;
use obol_protocol::payment::Order;
use obol_wallet::{ListRange, OrderRecord, Wallet};

use super::model::{Charge, Observed};
use super::world::{ACCOUNT_MARK, API, BUYERS, CHEAT, CROOK, World, goods};
use crate::town::parse;

impl World {
    pub async fn observe(&self) -> Observed {
        let books = Books::open(&self.config("bank")).await.unwrap();
        let mut observed = Observed {
            audit_faults: books.auditor.audit().await.unwrap().faults,
            ..Observed::default()
        };
        for merchant in ["shop", API, CROOK] {
            observed.balances.insert(
                merchant.into(),
                books.accounts.balance(&parse(merchant)).await.unwrap().millionths(),
            );
        }
        // The operator's statement leaves a buyer's memos out.
        let select = sqlx::query_as("SELECT id, memo FROM orders WHERE memo IS NOT NULL");
        let memos = select.fetch_all(&mut self.town.database("bank.db").await).await.unwrap();
        let memos = memos.into_iter().collect();
        for buyer in BUYERS.into_iter().chain([CHEAT]) {
            let balance =
                books.accounts.balance(&parse(&format!("{ACCOUNT_MARK}{buyer}"))).await.unwrap();
            observed.balances.insert(buyer.into(), balance.millionths());
            observed.charges.extend(charges(&books, buyer, &memos).await);
        }
        for buyer in BUYERS {
            let wallet = self.wallet(buyer);
            observed.open_orders += wallet.orders().list_open().await.unwrap().len();
            for order in wallet.orders().list(None, ListRange::ALL).await.unwrap() {
                if !order.price.is_zero() && self.can_read(&wallet, &order).await {
                    observed.readable.insert((buyer.into(), order.id.to_string()));
                }
            }
        }
        let state = self.state();
        let keys = state.cheats_orders.iter().filter(|(_, has_key)| *has_key);
        observed.readable.extend(keys.map(|(sent, _)| {
            (CHEAT.into(), Order::read_unverified(&sent.order).unwrap().id.to_string())
        }));
        observed
    }

    pub async fn can_read(&self, wallet: &Wallet, order: &OrderRecord) -> bool {
        let product = if order.merchant().as_str().starts_with(CROOK) {
            ""
        } else {
            order.listing.url.product.path()
        };
        let read = async {
            let reader = wallet
                .library()
                .open(&wallet.library().item(order.item?).await.ok()?)
                .await
                .ok()?;
            reader.read_all().collect::<Result<Vec<_>, _>>().ok()
        };
        read.await.is_some_and(|pieces| pieces.concat() == goods(product))
    }
}

async fn charges(books: &Books, buyer: &str, memos: &HashMap<String, String>) -> Vec<Charge> {
    let account = parse(&format!("{ACCOUNT_MARK}{buyer}"));
    let mut before = None;
    let mut charges = Vec::new();
    let mut refunds = HashMap::new();
    loop {
        let page = books.statements.page(&account, before).await.unwrap();
        // The newest comes first, so a refund is met before its purchase.
        for line in page.lines.into_iter().filter(|line| line.kind.as_str() != "deposit") {
            let order = line.reference.to_string();
            if line.debit.is_zero() {
                *refunds.entry(order).or_default() += line.credit.millionths();
                continue;
            }
            let merchant = line.party.unwrap().as_str().replace(".localhost", "");
            let want = (buyer.into(), format!("{merchant}{}", line.product.unwrap()));
            let refunded = refunds.remove(&order);
            charges.push(Charge {
                want,
                memo: memos.get(&order).cloned(),
                order,
                merchant,
                amount: line.debit.millionths(),
                refunded: refunded.unwrap_or(0),
            });
        }
        before = page.older;
        if before.is_none() {
            return charges;
        }
    }
}
