//! The daemon's errors. They give facts; advice about commands and flags is the command line's.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fmt, io};

use obol_protocol::encoding::Invalid;
use obol_protocol::money::Currency;
use obol_protocol::name::Account;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_transport::files::FileError;
use tokio::task::JoinError;

/// Why a daemon cannot start, or an operator's command cannot be carried out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is missing or wrong.
    #[error(transparent)]
    File(#[from] FileError),
    /// A statement failed, or the database cannot be reached.
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    /// A later release has changed some of the tables.
    #[error(
        "the database's {part} tables have version {found}, and this release of Obol reads up to {latest}"
    )]
    NewerSchema {
        /// The part of the daemon that owns them.
        part: &'static str,
        /// Their version in the database.
        found: usize,
        /// The last version that this release knows.
        latest: usize,
    },
    /// A CRL is named by its URL, and no good copy came from there.
    #[error(transparent)]
    Crl(#[from] UnfetchedCrl),
    /// Stripe could not be asked, or its answer cannot be used.
    #[error(transparent)]
    Stripe(#[from] StripeError),
    /// A port could not be opened.
    #[error("cannot listen on {address}: {source}\n  change {setting} in {}", config.display())]
    Listen {
        /// Where the daemon was to listen.
        address: SocketAddr,
        /// The setting that gives the address.
        setting: &'static str,
        /// The file that has the setting.
        config: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// The system would not start a thread.
    #[error(transparent)]
    Thread(io::Error),
    /// Work on another thread panicked, or was cancelled as the daemon stopped.
    #[error(transparent)]
    Task(#[from] JoinError),
    /// The bank has no account of that name.
    #[error("there is no account {account}")]
    NoAccount {
        /// The name that was given.
        account: Account,
    },
    /// An account cannot be opened, because its name is another holder's.
    #[error("the account {account} exists, and someone else holds it")]
    AccountTaken {
        /// The name that was given.
        account: Account,
    },
    /// Vouchers were asked for that nobody could redeem.
    #[error("the vouchers would have expired at {expires}")]
    VouchersExpired {
        /// The time that was given, which is past.
        expires: Time,
    },
    /// A clerk did not say what an entry in another currency is worth.
    #[error("entry {id} is in {currency}, so its worth in the bank's currency must be given")]
    ForeignEntry {
        /// The entry's number.
        id: i64,
        /// Its currency.
        currency: Currency,
    },
    /// A clerk's assignment may credit one payment twice.
    #[error(
        "{account} already has a deposit just like entry {id}, so this may be the same payment"
    )]
    LikeEarlierDeposit {
        /// The entry's number.
        id: i64,
        /// The account that it was to go to.
        account: Account,
    },
    /// Some of a statement's deposits were made, and then this went wrong.
    #[error("the import stopped part of the way; run it again to make the rest\n  {0}")]
    ImportInterrupted(#[source] Box<Self>),
    /// The operator was refused as a caller would have been. Nothing was changed.
    #[error(transparent)]
    Refused(Refusal),
    /// What was asked is not possible, for a reason that only a person acts on. Nothing was changed.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// A CRL that could not be fetched. Its `source()` says why.
#[derive(Debug, thiserror::Error)]
#[error("the CRL {url} could not be fetched: {cause}")]
pub struct UnfetchedCrl {
    pub(crate) url: String,
    /// Where its copy is kept.
    pub(crate) path: PathBuf,
    #[source]
    pub(crate) cause: Box<dyn std::error::Error + Send + Sync>,
}

/// Why a request to Stripe came to nothing.
#[derive(Debug, thiserror::Error)]
pub enum StripeError {
    /// The request may or may not have arrived.
    #[error("Stripe did not answer: {0}")]
    Unreachable(String),
    /// It answered with an error.
    #[error("Stripe refused with HTTP {status}: {message}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// What it said.
        message: String,
    },
    /// Its answer is not what its API describes.
    #[error("Stripe's answer cannot be used: {0}")]
    Unusable(String),
}

/// Why a file that was to be written is left as it is. It is the cause in a [`FileError`].
#[derive(Debug, thiserror::Error)]
pub enum FileInUse {
    /// A certificate for a request would replace something else.
    #[error("it exists, and is not just this key's certificate")]
    OtherCertificate,
    /// A new identity would replace another.
    #[error("it exists, with another name or key type")]
    OtherIdentity,
    /// A keytab would replace another service's, or something that is no keytab.
    #[error("it holds something other than this daemon's keys")]
    OtherKeys,
}

impl Error {
    pub(crate) fn invalid(cause: impl fmt::Display) -> Self {
        Self::Invalid(Invalid::new(cause))
    }

    /// Whether the daemon or its files failed, as opposed to something impossible being asked.
    pub(crate) fn is_own_fault(&self) -> bool {
        !matches!(
            self,
            Self::NoAccount { .. }
                | Self::AccountTaken { .. }
                | Self::VouchersExpired { .. }
                | Self::ForeignEntry { .. }
                | Self::LikeEarlierDeposit { .. }
                | Self::Refused(_)
                | Self::Invalid(_)
        )
    }

    /// For work that an operator's command and a call share: the caller too is told what is not possible.
    pub(crate) fn into_refusal(self) -> Refusal {
        if self.is_own_fault() { self.into() } else { Refusal::new(Code::Forbidden, self) }
    }
}

/// A daemon's own faults go to its log. The caller learns only that there was one.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        tracing::error!(%error, "a request failed");
        Self::new(Code::Unavailable, "the server failed; its log has the cause")
    }
}
