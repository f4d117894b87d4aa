//! What a purchase reports, as it goes and at its end.

use obol_protocol::address::ItemUrl;
use obol_protocol::money::Money;
use obol_protocol::payment::OrderId;

use crate::notice::Notices;
use crate::records::Item;

/// How far a download has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// What has arrived.
    pub received_bytes: u64,
    /// What will, if the merchant said.
    pub total_bytes: Option<u64>,
}

/// Goods in the library, and what this call paid for them.
#[derive(Clone, Debug)]
pub struct Purchase {
    /// The library's entry for the goods.
    pub item: Item,
    /// What was charged: zero for goods that are free or were already owned.
    pub paid: Money,
    /// The order that this call made, if it went through the bank.
    pub order: Option<OrderId>,
    /// The account's balance after that order.
    pub balance: Option<Money>,
    /// Where a pass opens the goods, if their merchant has a site.
    pub opens_at: Option<ItemUrl>,
    /// What she should know, such as a membership that could not be shown.
    pub notices: Notices,
}

impl Purchase {
    /// The same, with the notices that came before its own.
    pub fn after(self, mut notices: Notices) -> Self {
        notices.add_all(self.notices);
        Self { notices, ..self }
    }
}

impl From<Item> for Purchase {
    fn from(item: Item) -> Self {
        Self {
            item,
            paid: Money::ZERO,
            order: None,
            balance: None,
            opens_at: None,
            notices: Notices::new(),
        }
    }
}
