//! `obol get`.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use obol_protocol::encoding::to_word;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::offer::Post;
use obol_protocol::purchase_url::PurchaseUrl;
use obol_protocol::text::{Text, is_control};
use obol_transport::files::InFile;
use obol_wallet::{
    Approval, Error, Notice, NoticeKind, Notices, Offering, Pin, Progress, Purchase, Quoted,
    Repeat, Request, Wallet,
};
use serde_json::json;

use crate::exit;
use crate::output::Output;
use crate::terminal::{confirm, password, print_json, tell};
use crate::wallet::cards::{CardChoice, hint};
use crate::wallet::links::choose_memberships;
use crate::wallet::{Location, Password};

/// How long a finished `get` spends on orders that earlier ones left open.
const RECOVERY_TIME: Duration = Duration::from_secs(3);

/// Buy an item, or open your copy of it
#[derive(Args)]
#[command(after_help = format!(
    "Examples:\n  obol get https://shop.example.org/papers/a.pdf --max-price 0.50 -o a.pdf\n  \
     obol get https://api.example.org/translate --data-file request.json --max-price 0.01\n\n{}", exit::HELP
))]
pub(crate) struct Get {
    /// The merchant's URL for it, or a purchase URL
    url: PurchaseUrl,
    /// Pay up to this without asking; it never leaves the wallet [default: ask, or 0 with no terminal]
    #[arg(long, value_name = "PRICE")]
    max_price: Option<Money>,
    /// Propose a lower price to the merchant
    #[arg(long, value_name = "PRICE")]
    bid: Option<Money>,
    /// Pay from this account
    #[arg(long)]
    account: Option<Account>,
    /// A note for your bank statement; the merchant does not see it
    #[arg(long, value_name = "TEXT")]
    memo: Option<Text>,
    /// Get the bank's receipt even if the price is zero
    #[arg(long)]
    receipt: bool,
    /// Buy a new copy even if you own one
    #[arg(long)]
    again: bool,
    /// Fetch the current version of an item that you own, if that costs nothing
    #[arg(long, conflicts_with_all = ["again", "body"])]
    refresh: bool,
    /// Send a POST with this body
    #[arg(long, value_name = "TEXT", group = "body")]
    data: Option<String>,
    /// Send a POST with this file as its body
    #[arg(long, value_name = "FILE", group = "body")]
    data_file: Option<PathBuf>,
    /// The body's media type [default: application/json]
    #[arg(long, value_name = "TYPE", requires = "body")]
    content_type: Option<String>,
    /// Name this request, so that no repeat of it under the same name is charged
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
    #[command(flatten)]
    password: Password,
    /// The same for your passport, if its password is another
    #[arg(long, value_name = "FILE")]
    passport_password_file: Option<PathBuf>,
    /// A file whose first line is your PIN, if the account needs it
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// Where to write the goods [default: stdout]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print what was paid as JSON; it needs -o
    #[arg(long, requires = "output")]
    json: bool,
    #[command(flatten)]
    card: CardChoice,
}

impl Get {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        let output = Output::prepare(self.output.as_deref())?;
        let wallet = location.unlock(&self.password).await?;
        let Purchase { item, paid, order, balance, notices, .. } =
            self.obtain(&wallet, output.is_export()).await.inspect_err(show_rejection)?;
        let currency = item.currency.as_ref();
        if !paid.is_zero() {
            let left = balance
                .map(|balance| format!(" The account now holds {}.", balance.with(currency)));
            tell(format_args!(
                "Paid {} for {}.{}",
                paid.with(currency),
                item.listing.description,
                left.unwrap_or_default()
            ));
        }
        let password_file = self.passport_password_file.as_deref().or(self.password.file());
        output.write(&wallet, &item, password_file).await.map_err(|error| {
            if error.is::<std::io::Error>() || item.listing.view_only {
                return error;
            }
            anyhow!("{error}\n  the item is in the library: obol library open {} -o FILE", item.id)
        })?;
        if self.json {
            print_json(&json!({
                "paid": paid, "currency": currency, "order": order.or(item.order), "item": item.id,
                "file_name": item.listing.file_name(), "links": item.listing.labels.links,
                "acquired": item.acquired.to_string(),
                "notices": notices.iter().map(Notice::text).collect::<Vec<_>>(),
                "notice_details": notices,
            }))?;
        }
        // Those that stay open are tried again next time, and must not fail this purchase.
        if let Ok(Ok(results)) =
            tokio::time::timeout(RECOVERY_TIME, wallet.settlements().recover()).await
        {
            for order in results.into_iter().flatten() {
                tell(format_args!(
                    "An earlier order for {} was {}.",
                    order.listing.url,
                    to_word(&order.state)
                ));
            }
        }
        if let Ok(Err(error)) = tokio::time::timeout(RECOVERY_TIME, wallet.upkeep().run()).await {
            tell(format_args!("note: the authority will be tried again later: {error}"));
        }
        Ok(())
    }

    async fn obtain(&self, wallet: &Wallet, for_export: bool) -> Result<Purchase> {
        let mut request = Request::new(self.url.item.clone());
        request.post = self.post()?;
        request.for_export = for_export;
        if let Some(key) = &self.idempotency_key {
            request.set_key(key, None)?;
        }
        request.show = choose_memberships(wallet.memberships(), &self.url).await?;
        request.repeat = if self.again { Repeat::Always } else { Repeat::AsOffered };
        request.account = self.account.clone();
        request.memo = self.memo.clone();
        request.bid = self.bid;
        request.receipt = self.receipt;
        request.refresh = self.refresh;

        self.card.apply(wallet, &mut request).await?;

        // Steps 1 and 2: price and quote.
        let mut notices = Notices::new();
        let offering = wallet.quote(request.clone(), &mut notices).await;
        // Unlocking has warned of her certificate.
        for notice in notices.iter().filter(|it| it.kind() != NoticeKind::CertificateEnding) {
            tell(format_args!("note: {notice}"));
        }
        match &offering {
            Ok(Offering::Quoted(quoted))
                if quoted.terms().price > self.max_price.unwrap_or_default() =>
            {
                hint(wallet, &request, quoted.terms().price).await;
            }
            Err(error) if error.is_members_only() => hint(wallet, &request, Money::MAX).await,
            _ => {}
        }
        let quoted = match offering? {
            Offering::Owned(item) => return Ok(wallet.collect(*item).await?.after(notices)),
            Offering::Quoted(quoted) => *quoted,
        };
        let price = quoted.terms().price;
        let approved = self.max_price.map_or_else(|| ask(&quoted), Ok)?;
        let wants_pin = price <= approved
            && (self.pin_file.is_some() || wallet.devices().needs_pin(quoted.account(), price)?);
        let pin = if wants_pin { password(self.pin_file.as_deref(), "Your PIN: ")? } else { None };
        let approval =
            Approval::up_to(approved).with_pin(pin.map(|pin| Pin::new(&pin)).transpose()?);

        // The bar draws nothing unless stderr is a terminal.
        let style =
            ProgressStyle::with_template("{wide_bar} {bytes} of {total_bytes}, {eta} left")?;
        let bar = ProgressBar::no_length().with_style(style);
        let show = |Progress { received_bytes, total_bytes }| {
            bar.update(|state| {
                state.set_len(total_bytes.unwrap_or(received_bytes));
                state.set_pos(received_bytes);
            });
        };
        // Steps 3 to 8, from accepting the quote to the receipt.
        let purchase = wallet.buy(quoted, &approval, &show).await;
        bar.finish_and_clear();
        let purchase = purchase?;
        for later in purchase.notices.iter().filter(|notice| !notices.contains(notice)) {
            tell(format_args!("note: {later}"));
        }
        Ok(purchase.after(notices))
    }

    fn post(&self) -> Result<Option<Post>> {
        let mut body = Vec::new();
        match (&self.data, &self.data_file) {
            (Some(text), _) => body.extend(text.bytes()),
            (_, Some(path)) => {
                let file = File::open(path).in_file(path)?;
                file.take(Post::MAX_BYTES as u64 + 1).read_to_end(&mut body).in_file(path)?;
            }
            (None, None) => return Ok(None),
        }
        Ok(Some(Post::new(self.content_type.as_deref().unwrap_or("application/json"), body)?))
    }
}

/// It goes to stderr, so that a pipe never takes it for the goods.
fn show_rejection(error: &anyhow::Error) {
    if let Some(rejection) = error.downcast_ref().and_then(Error::rejection) {
        tell(format_args!("The site answered {}, and nothing was charged:", rejection.status));
        for line in String::from_utf8_lossy(&rejection.body.0).lines() {
            tell(format_args!("  {}", line.replace(is_control, " ")));
        }
    }
}

/// The price that the user approves: the quoted one, or else zero.
fn ask(quoted: &Quoted) -> Result<Money> {
    let terms = quoted.terms();
    let counted: Vec<_> = quoted
        .shown()
        .filter(|(_, counted)| *counted)
        .map(|(shown, _)| shown.to_string())
        .collect();
    let why = if counted.is_empty() {
        String::new()
    } else {
        format!(" (list price {}; yours as {})", terms.list_price, counted.join(" and "))
    };
    let merchant = quoted.url().merchant;
    let price = terms.price.with(terms.currency.as_ref());
    let bundle = match terms.item.as_ref().filter(|item| item.is_bundle()) {
        Some(item) => format!("\nThat covers {item}, for as long as the merchant serves it."),
        None => String::new(),
    };
    let question = format!(
        "{} sells {} for {price}{why}.{bundle}\nPay from {}?",
        merchant.name(),
        terms.description,
        quoted.account()
    );
    Ok(if !terms.price.is_zero() && confirm(question)? { terms.price } else { Money::ZERO })
}
