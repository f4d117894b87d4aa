//! What the crate `obol` promises, and its list of declarations cannot show.

use obol::{Guard, Item, Money, Quote, Wallet};

/// Programs spawn these on Tokio's threads, so it must compile. A signature does not say whether
/// the future of an `async fn` is `Send`.
#[expect(dead_code, reason = "the compiler makes this check")]
fn every_future_can_be_sent(wallet: &Wallet, quote: Quote, item: &Item, guard: Guard) {
    fn sendable(_: impl Future + Send) {}

    sendable(Wallet::open(""));
    sendable(wallet.quote(""));
    sendable(wallet.quote_with_key("", ""));
    sendable(wallet.buy(quote, Money::ZERO));
    sendable(wallet.library());
    sendable(wallet.read(item));
    sendable(wallet.keep_up());
    sendable(Guard::start("", axum::Router::new()));
    sendable(guard.stop());
}
