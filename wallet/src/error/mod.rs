//! What can go wrong. A message names no flag or form: the command line and the pages add those.

mod card;
mod database;
mod passport;

use std::path::PathBuf;

use obol_protocol::address::Product;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Name, Person, ServerName};
use obol_protocol::payment::OrderId;
use obol_protocol::refusal::{Code, Rejection, UpstreamAnswer};
use obol_protocol::time::Time;
use obol_transport::files::FileError;
use obol_transport::{CallError, Failure};

use crate::records::OrderRecord;

pub use self::card::{CardError, NotIssued};
pub use self::passport::PassportError;

pub(crate) const HOW_TO_RENEW: &str = "to renew it in this wallet, give a new invitation to \
    obol wallet enrol, or a new certificate to obol wallet init";

/// What can go wrong. From a purchase, every error but [`Error::OutcomeUnknown`] means that nothing
/// was charged.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The folder holds no wallet.
    #[error("there is no wallet in {}\n  make one with obol wallet enrol or obol wallet init", .0.display())]
    NoWallet(PathBuf),
    /// A new wallet would overwrite a file of another.
    #[error("{}: it already holds {file}", folder.display())]
    FolderInUse {
        /// Where the wallet was to be made.
        folder: PathBuf,
        /// The first of a wallet's files that is there.
        file: &'static str,
    },
    /// A renewal brings the identity of somebody else.
    #[error("{} already holds the wallet of {owner}, and this identity is {offered}", folder.display())]
    OtherOwner {
        /// Where the wallet is.
        folder: PathBuf,
        /// Whose it is.
        owner: Person,
        /// The name in the new certificate.
        offered: Name,
    },
    /// An enrolment names no bank. The same enrolment, with a bank, finishes it.
    #[error("the authority suggests no bank")]
    NoBank,
    /// The key has not been unlocked.
    #[error("the wallet's key is encrypted")]
    Locked,
    /// Her certificate has expired, so no server would take her for who she is.
    #[error("your certificate expired at {ended}\n  {HOW_TO_RENEW}")]
    CertificateExpired {
        /// The end of its life, or of a CA's above it.
        ended: Time,
    },
    /// A file could not be read or written.
    #[error(transparent)]
    File(#[from] FileError),
    /// The wallet's database failed.
    #[error("the wallet's database failed: {}", database::describe(.0.as_ref()))]
    Database(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// What was asked makes no sense.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// Another party failed or refused.
    #[error(transparent)]
    Call(#[from] CallError),
    /// A passport does not open, or cannot be changed as asked.
    #[error(transparent)]
    Passport(#[from] PassportError),
    /// The merchant lets the goods be shown and not saved.
    #[error(
        "the merchant has marked this view-only, so the wallet shows it and does not export it"
    )]
    ViewOnly,
    /// An idempotency key came with another request than the one that it first came with.
    #[error(
        "this idempotency key was used for another request; give each request a key of its own"
    )]
    KeyReused,
    /// A card that was chosen cannot be shown.
    #[error("{0}\n  nothing was shown or charged, and your cards are as they were")]
    Card(#[source] Box<CardError>),
    /// A local policy lets a card be shown only if the owner agrees.
    #[error("a local policy wants you to agree before this card is shown: {rule}")]
    NeedsConsent {
        /// The rule, and its file.
        rule: String,
    },
    /// The merchant and the buyer have no bank in common.
    #[error("{merchant} is paid through {theirs}, and this wallet's bank is {ours}")]
    OtherBank {
        /// Who gave the quote.
        merchant: ServerName,
        /// The merchant's bank.
        theirs: ServerName,
        /// The wallet's bank.
        ours: ServerName,
    },
    /// The price is above what the user approved.
    #[error("the price is {}, and {} was approved", price.with(currency.as_ref()), approved)]
    NotApproved {
        /// What the merchant quoted.
        price: Money,
        /// The most that she approved.
        approved: Money,
        /// The price's currency.
        currency: Option<Currency>,
    },
    /// The budget does not cover the price.
    #[error("the price is {price}, and the budget allows {allowed} for this purchase")]
    OverBudget {
        /// What the merchant quoted.
        price: Money,
        /// What the budget covers.
        allowed: Money,
    },
    /// The budget pays only her best price, and a card that was not shown would earn less.
    #[error("the price is {price}, and a card that was not shown would earn {best}")]
    NotHerBestPrice {
        /// What the merchant quoted.
        price: Money,
        /// What her cards would earn.
        best: Money,
    },
    /// The bank would not pay.
    #[error("{}", describe_decline(order, *balance))]
    Declined {
        /// The order, with the bank's reason.
        order: Box<OrderRecord>,
        /// The account's balance.
        balance: Option<Money>,
    },
    /// The payment did not go through, and the bank has closed the order.
    #[error("the order was cancelled and nothing was charged: {}", describe_cancellation(cause.as_deref()))]
    Cancelled {
        /// How paying through the merchant failed. `None` if the merchant brought back the cancellation.
        #[source]
        cause: Option<Box<Error>>,
    },
    /// An order was signed, and the bank has not said what became of it. It is kept.
    #[error(
        "it is not known yet whether order {order} was paid: {cause}\n  \
         the order is kept, and will not be charged twice; obol wallet recover settles it"
    )]
    OutcomeUnknown {
        /// The order that stays open.
        order: OrderId,
        /// What kept the wallet from asking the bank, or from storing its answer.
        #[source]
        cause: Box<Error>,
    },
}

/// What a failure means for the buyer. Only after `OutcomeUnknown` can money have moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The wallet's key or a passport needs its password.
    Locked,
    /// The price is above what was approved.
    NotApproved,
    /// An identity is not trusted, or a membership is required.
    Refused,
    /// The bank would not pay.
    Declined,
    /// The bank has not said what became of an order. It is kept, and is never paid twice.
    OutcomeUnknown,
    /// Anything else.
    Other,
}

impl Error {
    /// Whether the merchant sells the item only to members, and was shown no membership that counts.
    pub fn is_members_only(&self) -> bool {
        matches!(self, Self::Call(call) if call.code() == Some(Code::MembersOnly))
    }

    /// The 4xx that the server behind the merchant answered, if that is what happened.
    pub fn rejection(&self) -> Option<&Rejection> {
        match self.upstream()? {
            UpstreamAnswer::Rejected(rejection) if (400..500).contains(&rejection.status) => {
                Some(rejection)
            }
            _ => None,
        }
    }

    /// Where a site has moved what was asked for.
    pub(crate) fn moved_to(&self) -> Option<Product> {
        match self.upstream()? {
            UpstreamAnswer::Moved(target) => Some(target.clone()),
            UpstreamAnswer::Rejected(_) => None,
        }
    }

    fn upstream(&self) -> Option<&UpstreamAnswer> {
        match self {
            Self::Call(call) => call.upstream(),
            _ => None,
        }
    }

    /// What it means for the buyer.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Locked | Self::Passport(PassportError::Locked { .. }) => ErrorKind::Locked,
            Self::NotApproved { .. } | Self::OverBudget { .. } | Self::NotHerBestPrice { .. } => {
                ErrorKind::NotApproved
            }
            Self::Call(call)
                if matches!(call.code(), Some(Code::MembersOnly | Code::Untrusted))
                    || matches!(call.failure, Failure::Untrusted(_)) =>
            {
                ErrorKind::Refused
            }
            Self::CertificateExpired { .. } => ErrorKind::Refused,
            Self::Declined { .. } => ErrorKind::Declined,
            Self::OutcomeUnknown { .. } => ErrorKind::OutcomeUnknown,
            _ => ErrorKind::Other,
        }
    }
}

impl From<CardError> for Error {
    fn from(error: CardError) -> Self {
        Self::Card(error.into())
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error.into())
    }
}

fn describe_cancellation(cause: Option<&Error>) -> String {
    cause.map_or("it was closed before the merchant submitted it".into(), Error::to_string)
}

fn describe_decline(order: &OrderRecord, balance: Option<Money>) -> String {
    let OrderRecord { price, currency, account, reason, .. } = order;
    let reason = reason.map(|reason| format!("\n  {reason}")).unwrap_or_default();
    let balance = balance
        .map(|balance| format!("\n  the account holds {balance} {currency}"))
        .unwrap_or_default();
    format!(
        "the bank declined to pay {price} {currency} from {account}, and nothing was charged{reason}{balance}"
    )
}
