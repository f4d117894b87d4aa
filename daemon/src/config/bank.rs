//! The `[bank]` section, and the terms that follow from it.

use std::path::PathBuf;

use obol_protocol::banking::{Bic, Iban};
use obol_protocol::device::DevicePolicy;
use obol_protocol::money::{Currency, Money, Percent};
use obol_protocol::name::DomainPattern;
use obol_protocol::payment::SecureUrl;
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use serde::Deserialize;

const HOUR_SECONDS: i64 = 3600;

/// The `[bank]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BankConfig {
    /// The one currency of its books. It cannot change once they are opened.
    pub(crate) currency: Currency,
    /// How long a sale can be disputed, and its takings are held.
    #[serde(default = "default_dispute_days")]
    pub(crate) dispute_days: u8,
    /// The bank's share of each sale.
    pub(crate) fee: Option<Percent>,
    /// What it takes from each sale besides.
    #[serde(default)]
    pub(crate) fixed_fee: Money,
    /// How many declined and cancelled orders it keeps for one name in a day, or in all for a name
    /// that holds no account. Also how many free ones in a day, if the account has never held money.
    #[serde(default = "default_max_unpaid_orders")]
    pub(crate) max_unpaid_orders: u32,
    /// How many orders at price zero it keeps in a day for one holder of any other account.
    #[serde(default = "default_max_free_orders")]
    pub(crate) max_free_orders: u32,
    /// The real account that holds its customers' money.
    pub(crate) real_account: Option<RealAccount>,
    /// Whether a buyer may have her balance sent to a real account.
    #[serde(default)]
    pub(crate) withdrawals: bool,
    /// How it takes cards.
    pub(crate) stripe: Option<StripeConfig>,
    /// Who may open her own account.
    pub(crate) self_service: Option<SelfServiceConfig>,
    /// How it judges machines and PINs.
    #[serde(default)]
    pub(crate) devices: DevicePolicy,
    /// Where disputes are kept, and how much of them.
    #[serde(default)]
    pub(crate) disputes: DisputesConfig,
}

/// The `[bank.real_account]` section: where buyers send transfers, and payouts come from.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RealAccount {
    /// Its holder, as the real bank has the name.
    pub(crate) name: Text,
    pub(crate) iban: Option<Iban>,
    pub(crate) bic: Option<Bic>,
    /// What else a payer needs, such as a routing number and an account number.
    pub(crate) instructions: Option<Text>,
}

/// The `[bank.stripe]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StripeConfig {
    /// The file of its secret or restricted API key.
    pub(crate) secret_key_file: PathBuf,
    /// The file of the secret with which Stripe signs webhooks.
    pub(crate) webhook_secret_file: PathBuf,
    /// The smallest top-up. It has no default, since that would depend on the currency.
    pub(crate) min_amount: Money,
    /// The largest top-up.
    pub(crate) max_amount: Money,
    /// Where the API is, if not at Stripe.
    pub(crate) api: Option<SecureUrl>,
    /// How often it asks Stripe for what the webhooks may have missed.
    #[serde(default = "default_check_seconds")]
    pub(crate) check_seconds: u32,
}

/// The `[bank.self_service]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SelfServiceConfig {
    /// The realms whose people may.
    pub(crate) realms: Vec<DomainPattern>,
    /// What each is given, once.
    #[serde(default)]
    pub(crate) starting_balance: Money,
}

/// The `[bank.disputes]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DisputesConfig {
    /// The folder of uploads and evidence files.
    pub(crate) folder: PathBuf,
    /// The size of the goods in one upload, before encryption.
    pub(crate) max_upload_bytes: u64,
    /// Uploads under way at once.
    pub(crate) max_uploads: u16,
    /// The size of all evidence files together.
    pub(crate) max_evidence_bytes: u64,
}

impl Default for DisputesConfig {
    fn default() -> Self {
        Self {
            folder: "disputes".into(),
            max_upload_bytes: 4 << 30,
            max_uploads: 16,
            max_evidence_bytes: 16 << 30,
        }
    }
}

fn default_check_seconds() -> u32 {
    600
}

fn default_dispute_days() -> u8 {
    7
}

fn default_max_unpaid_orders() -> u32 {
    1000
}

fn default_max_free_orders() -> u32 {
    100_000
}

impl BankConfig {
    /// The fee on a sale, which never passes its price.
    pub(crate) fn fee_on(&self, price: Money) -> Money {
        let share = self.fee.map_or(Money::ZERO, |share| share.of(price));
        share.checked_add(self.fixed_fee).map_or(price, |fee| fee.min(price))
    }

    /// When a sale's window ends. That is on the hour, so an hour's takings are held as one sum.
    pub(crate) fn window_end(&self, paid: Time) -> Option<Time> {
        let hour = paid.unix() / HOUR_SECONDS + 1 + i64::from(self.dispute_days) * 24;
        (self.dispute_days > 0).then(|| Time::from_unix(hour * HOUR_SECONDS))
    }
}
