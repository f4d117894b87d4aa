use std::path::Path;

use obol_transport::Clock;
use obol_wallet::{Approval, ListRange, Notices, Offering, Pin, Request};

use crate::{Currency, Error, Goods, Item, Money, Notice};

/// One person's wallet. Other programs, and the proxy, may use it at the same time.
///
/// # Examples
///
/// Opening a wallet, unlocking it and reading its library need no network:
///
/// ```
/// # mod setup { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/doctests/setup.rs")); }
/// # #[tokio::main]
/// # async fn main() -> anyhow::Result<()> {
/// # let folder = setup::wallet(Some("correct horse")).await?;
/// use obol::{ErrorKind, Wallet};
///
/// let wallet = Wallet::open(&folder).await?;
/// assert!(wallet.library().await?.is_empty());
///
/// // Her key is encrypted, so the wallet calls nobody until it has the password.
/// let locked = wallet.quote("http://shop.localhost/papers/a.pdf").await.err();
/// assert_eq!(locked.map(|error| error.kind()), Some(ErrorKind::Locked));
/// assert!(wallet.unlock("wrong horse").is_err());
/// wallet.unlock("correct horse")?;
/// # Ok(())
/// # }
/// ```
///
/// Buying needs a merchant and a bank:
///
/// ```no_run
/// # #[tokio::main]
/// # async fn main() -> anyhow::Result<()> {
/// let wallet = obol::Wallet::open("alice.wallet").await?;
/// let quote = wallet.quote("https://shop.example.org/papers/a.pdf").await?;
/// println!("It costs {}.", quote.price().with(quote.currency()));
///
/// let purchase = wallet.buy(quote, "0.50".parse()?).await?;
/// let mut paper = Vec::new();
/// for piece in wallet.read(&purchase.item).await? {
///     paper.extend(piece?);
/// }
/// assert_eq!(paper.len() as u64, purchase.item.size_bytes());
/// # Ok(())
/// # }
/// ```
pub struct Wallet(obol_wallet::Wallet);

/// What an item would cost her.
pub struct Quote {
    offering: Offering,
    notices: Notices,
    texts: Vec<String>,
    pin: Option<Pin>,
}

/// Goods in the library, and what was paid for them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Purchase {
    /// The library's entry for the goods, which [`Wallet::read`] opens.
    pub item: Item,
    /// What this call charged: zero for goods that are free or were already owned.
    pub paid: Money,
    /// What she should know, the quote's notices included.
    pub notices: Vec<Notice>,
}

impl Wallet {
    /// Opens the wallet in a folder.
    pub async fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        obol_wallet::Wallet::open(folder.as_ref(), Clock::system())
            .await
            .map(Self)
            .map_err(Error::of_wallet)
    }

    /// Unlocks a key that is kept under a password. It blocks for a moment.
    pub fn unlock(&self, password: &str) -> Result<(), Error> {
        self.0.owner().unlock(password).map_err(Error::of_wallet)
    }

    /// Unlocks a passport that is bound to its owner. It blocks for a moment.
    pub fn unlock_passport(&self, password: &str) -> Result<(), Error> {
        self.0.passports().unlock(password).map_err(Error::of_wallet)
    }

    /// Asks the price of the item at a merchant's URL, unless she owns it. The merchant learns her
    /// name and the memberships that she has associated with it. View-only goods are refused.
    pub async fn quote(&self, url: &str) -> Result<Quote, Error> {
        self.quote_for(Request::new(url.parse()?)).await
    }

    /// The same under an idempotency key. Once a purchase under it is paid, every such quote is
    /// zero and gives those goods, even if they are sold by the request.
    pub async fn quote_with_key(&self, url: &str, key: &str) -> Result<Quote, Error> {
        let mut request = Request::new(url.parse()?);
        request.set_key(key, None)?;
        self.quote_for(request).await
    }

    async fn quote_for(&self, mut request: Request) -> Result<Quote, Error> {
        request.for_export = true;
        request.show = self
            .0
            .memberships()
            .associated_with(request.item.merchant.name())
            .await
            .map_err(Error::of_wallet)?;
        let mut notices = Notices::new();
        match self.0.quote(request, &mut notices).await {
            Ok(offering) => {
                let texts = notices.iter().map(Notice::to_string).collect();
                Ok(Quote { offering, notices, texts, pin: None })
            }
            Err(error) => Err(Error::of_wallet(error).noting(&notices)),
        }
    }

    /// Takes delivery and pays, if the price is at most `max_price`, which never leaves the wallet.
    pub async fn buy(&self, quote: Quote, max_price: Money) -> Result<Purchase, Error> {
        let approval = Approval::up_to(max_price).with_pin(quote.pin);
        let bought = match quote.offering {
            Offering::Owned(item) => self.0.collect(*item).await,
            Offering::Quoted(quoted) => self.0.buy(*quoted, &approval, &|_| {}).await,
        };
        match bought {
            Ok(bought) => {
                let bought = bought.after(quote.notices);
                Ok(Purchase {
                    item: Item(bought.item),
                    paid: bought.paid,
                    notices: bought.notices.to_vec(),
                })
            }
            Err(error) => Err(Error::of_wallet(error).noting(&quote.notices)),
        }
    }

    /// What she has, the newest first.
    pub async fn library(&self) -> Result<Vec<Item>, Error> {
        Ok(self
            .0
            .library()
            .list(ListRange::ALL)
            .await
            .map_err(Error::of_wallet)?
            .into_iter()
            .map(Item)
            .collect())
    }

    /// Opens an item. It needs no network.
    pub async fn read(&self, item: &Item) -> Result<Goods, Error> {
        self.0.library().open(&item.0).await.map(Goods::new).map_err(Error::of_wallet)
    }

    /// Settles or cancels each order that was left open, and then does any renewal that is due.
    /// A program that runs for long should call it now and then.
    pub async fn keep_up(&self) -> Result<(), Error> {
        let settled = self.0.settlements().recover().await.map_err(Error::of_wallet)?;
        let renewed = self.0.upkeep().run().await;
        settled
            .into_iter()
            .try_for_each(|order| order.map(drop))
            .and(renewed)
            .map_err(Error::of_wallet)
    }
}

impl Quote {
    /// What she would pay: zero if she owns it.
    pub fn price(&self) -> Money {
        match &self.offering {
            Offering::Owned(_) => Money::ZERO,
            Offering::Quoted(quoted) => quoted.terms().price,
        }
    }

    /// The currency, unless the goods come without a bank.
    pub fn currency(&self) -> Option<&Currency> {
        match &self.offering {
            Offering::Owned(item) => item.currency.as_ref(),
            Offering::Quoted(quoted) => quoted.terms().currency.as_ref(),
        }
    }

    /// What she should know, such as a membership that could not be shown.
    pub fn notices(&self) -> &[String] {
        &self.texts
    }

    /// The same, each with its kind.
    pub fn notice_details(&self) -> &[Notice] {
        &self.notices
    }

    /// The same quote, to be paid with her PIN from an account that needs one.
    pub fn with_pin(self, pin: &str) -> Result<Self, Error> {
        Ok(Self { pin: Some(Pin::new(pin)?), ..self })
    }
}
