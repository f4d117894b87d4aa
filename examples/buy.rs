//! Buys one item, and writes it to stdout.
//!
//! ```text
//! cargo run --example buy -- WALLET_FOLDER URL MAX_PRICE
//! ```

use std::io::Write;

use anyhow::{Result, bail};
use obol::Wallet;

#[tokio::main]
async fn main() -> Result<()> {
    let [_, folder, url, max_price] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: buy WALLET_FOLDER URL MAX_PRICE");
    };
    let wallet = Wallet::open(folder).await?;
    wallet.keep_up().await.unwrap_or_else(|error| eprintln!("note: {error}"));

    let quote = wallet.quote(url).await?;
    quote.notices().iter().for_each(|notice| eprintln!("note: {notice}"));
    eprintln!("The price is {}.", quote.price().with(quote.currency()));

    let purchase = wallet.buy(quote, max_price.parse()?).await?;
    eprintln!("Paid {} for {}.", purchase.paid, purchase.item.description());

    for piece in wallet.read(&purchase.item).await? {
        std::io::stdout().write_all(&piece?)?;
    }
    Ok(std::io::stdout().flush()?)
}
