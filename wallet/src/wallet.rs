//! The front of the wallet: it makes the parts, and hands each the others that it needs.

use std::path::Path;
use std::sync::Arc;

use obol_transport::Clock;

use crate::accounts::Accounts;
use crate::banks::Banks;
use crate::budgets::Budgets;
use crate::cards::{CardSelector, Cards, MerchantPolicies};
use crate::credentials::Credentials;
use crate::database::Database;
use crate::devices::Devices;
use crate::disclosures::Disclosures;
use crate::disputes::Disputes;
use crate::enrolment::Enrolment;
use crate::error::Error;
use crate::home::{Home, Setup};
use crate::issuers::Issuers;
use crate::library::{CiphertextFiles, Library};
use crate::local_policies::LocalPolicies;
use crate::lock::Locks;
use crate::machine::Machine;
use crate::memberships::Memberships;
use crate::notice::Notices;
use crate::orders::Orders;
use crate::owner::Owner;
use crate::passes::Passes;
use crate::passport::{PassportAuthority, PassportFolder, Passports};
use crate::payment_proofs::PaymentProofs;
use crate::purchase::{
    Approval, Approvals, Checkout, Deliveries, EarlierAttempts, Offering, Offerings, Ownership,
    Payments, Prices, Progress, Purchase, Purchases, Quoted,
};
use crate::records::Item;
use crate::renewal::Renewals;
use crate::request::Request;
use crate::settlements::Settlements;
use crate::tickets::Tickets;
use crate::top_ups::TopUps;
use crate::transfers::Transfers;
use crate::upkeep::Upkeep;

/// One person's wallet. It quotes and buys, and gives out its parts for everything else.
///
/// No part knows the `Wallet`. A part's fields say all that it can touch.
pub struct Wallet {
    home: Arc<Home>,
    clock: Clock,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    accounts: Arc<Accounts>,
    top_ups: TopUps,
    devices: Arc<Devices>,
    budgets: Arc<Budgets>,
    approvals: Arc<Approvals>,
    memberships: Arc<Memberships>,
    credentials: Arc<Credentials>,
    cards: Arc<Cards>,
    issuers: Arc<Issuers>,
    card_selector: Arc<CardSelector>,
    disclosures: Arc<Disclosures>,
    passports: Arc<Passports>,
    passport_authority: Arc<PassportAuthority>,
    library: Arc<Library>,
    transfers: Arc<Transfers>,
    orders: Arc<Orders>,
    settlements: Arc<Settlements>,
    ownership: Arc<Ownership>,
    disputes: Arc<Disputes>,
    payment_proofs: Arc<PaymentProofs>,
    passes: Arc<Passes>,
    tickets: Arc<Tickets>,
    renewals: Arc<Renewals>,
    upkeep: Arc<Upkeep>,
    attempts: Arc<EarlierAttempts>,
    offerings: Arc<Offerings>,
    purchases: Arc<Purchases>,
}

impl Wallet {
    /// Makes a wallet in a folder that holds none. It contacts nobody.
    pub async fn init(directory: &Path, setup: Setup, clock: Clock) -> Result<Self, Error> {
        Home::new(directory).create(setup)?;
        Self::open(directory, clock).await
    }

    /// Makes a wallet that also lets the system's roots name servers. It reads them whenever it is
    /// opened, so a root that the system drops is dropped here too.
    pub async fn init_with_system_roots(
        directory: &Path,
        setup: Setup,
        clock: Clock,
    ) -> Result<Self, Error> {
        Home::new(directory).create_with_system_roots(setup)?;
        Self::open(directory, clock).await
    }

    /// Makes a wallet from an invitation, and leaves it unlocked. If it fails, the same call again
    /// finishes it.
    pub async fn enrol(
        directory: &Path,
        enrolment: Enrolment,
        clock: Clock,
    ) -> Result<Self, Error> {
        let (identity, card) = enrolment.create_wallet(&Home::new(directory), &clock).await?;
        let wallet = Self::open(directory, clock).await?;
        wallet.owner.act_as(identity);
        if let Some(card) = card {
            wallet.cards.save(card).await?;
        }
        // This has the bank say which account is hers, if she named none.
        wallet.accounts.named_or_default(None).await;
        Ok(wallet)
    }

    /// Opens a wallet. If its key is encrypted, it must be unlocked before it can call anyone.
    pub async fn open(directory: &Path, clock: Clock) -> Result<Self, Error> {
        Self::open_on(Machine::from_environment()?, directory, clock).await
    }

    /// Opens a wallet as if on this machine, which a test can make up.
    ///
    /// Each part is made only from those above it, so no two can depend on each other.
    pub async fn open_on(machine: Machine, directory: &Path, clock: Clock) -> Result<Self, Error> {
        let home = Arc::new(Home::new(directory));
        let settings = home.read_settings()?;
        let owner = Owner::load(&home, settings.owner.clone(), &clock)?;
        // After the files, so that a wallet that cannot be opened is not migrated either.
        let database = Arc::new(Database::open(&home.database()).await?);
        let locks = Locks::new(home.locks());

        // Her bank.
        let banks = Banks::new(&home, &database, settings.bank.clone());
        let devices = Devices::new(&database, &owner, &banks, &machine);
        let accounts = Accounts::new(&home, &owner, &banks, &devices, &settings);
        let top_ups = TopUps::new(&owner, &banks);
        let budgets = Budgets::new(&database, &clock);

        // What she shows.
        let local_policies = LocalPolicies::new(home.directory());
        let disclosures = Disclosures::new(&database, &clock);
        let credentials =
            Credentials::new(&database, &owner, &accounts, &local_policies, &disclosures);
        let cards = Cards::new(&database);
        let issuers = Issuers::new(&database, &owner, &accounts, &credentials);
        let memberships = Memberships::new(&database, &owner, &issuers);
        let merchant_policies = MerchantPolicies::new(&owner, &disclosures);
        let card_selector = CardSelector::new(
            &accounts,
            &cards,
            &credentials,
            &local_policies,
            &merchant_policies,
            &clock,
        );
        let tickets = Tickets::new(&owner, &accounts, &memberships, &credentials, &disclosures);

        // What she has.
        let folder = PassportFolder::new(&home, &owner, &machine);
        let passports = Passports::new(&home, &database, &owner, &accounts, &folder);
        let passport_authority = PassportAuthority::new(&owner, &accounts, &folder, &passports);
        let files = CiphertextFiles::new(&database, &home);
        let library = Library::new(&database, &files, &passports, &clock);

        // What she has paid.
        let orders = Orders::new(&database);
        let settlements =
            Settlements::new(&database, &locks, &owner, &banks, &files, &passports, &orders);
        let disputes = Disputes::new(&database, &owner, &banks, &files);
        let payment_proofs = PaymentProofs::new(&owner, &orders);
        let transfers = Transfers::new(&owner, &passports, &library, &orders, &settlements);

        // Buying.
        let ownership = Ownership::new(&locks, &library, &orders, &settlements);
        let attempts = EarlierAttempts::new(&locks, &library, &orders, &settlements, &clock);
        let prices = Prices::new(&owner, &accounts, &passports, &credentials, &cards, &disputes);
        let offerings =
            Offerings::new(&library, &orders, &settlements, &ownership, &attempts, &prices);
        let approvals =
            Approvals::new(&owner, &banks, &devices, &budgets, &library, &card_selector);
        let deliveries = Deliveries::new(&owner, &banks, &files, &library);
        let payments =
            Payments::new(&database, &owner, &banks, &devices, &files, &passports, &settlements);
        let checkout = Checkout::new(&approvals, &prices, &deliveries, &payments);
        let purchases = Purchases::new(
            &locks,
            &orders,
            &settlements,
            &ownership,
            &attempts,
            &offerings,
            &checkout,
        );
        let passes = Passes::new(&owner, &accounts, &credentials, &ownership);

        // Her certificate's life.
        let renewals = Renewals::new(&home, &database, &locks, &owner, &banks, &cards, &clock);
        let upkeep = Upkeep::new(&home, &database, &locks, &owner, &passports, &passport_authority);

        Ok(Self {
            home,
            clock,
            owner,
            banks,
            accounts,
            top_ups,
            devices,
            budgets,
            approvals,
            memberships,
            credentials,
            cards,
            issuers,
            card_selector,
            disclosures,
            passports,
            passport_authority,
            library,
            transfers,
            orders,
            settlements,
            ownership,
            disputes,
            payment_proofs,
            passes,
            tickets,
            renewals,
            upkeep,
            attempts,
            offerings,
            purchases,
        })
    }

    /// Unlocks her key, and any passport that has the same password, as hers often does.
    pub fn unlock_with_passports(&self, password: &str) -> Result<(), Error> {
        self.owner.unlock(password)?;
        // A passport with another password stays locked, and says so when its goods are opened.
        drop(self.passports.unlock(password));
        Ok(())
    }

    /// Forgets whatever a password has opened.
    pub fn lock(&self) {
        self.passports.lock();
        self.owner.lock();
    }

    /// Steps 1 and 2 of a purchase: asks the merchant for a price, unless she owns the item. This
    /// tells it who she is.
    ///
    /// `notices` gains one for each thing that she should know, such as a membership that could
    /// not be shown. They matter most when this fails.
    pub async fn quote(&self, request: Request, notices: &mut Notices) -> Result<Offering, Error> {
        self.offerings.quote(request, notices).await
    }

    /// Steps 3 to 8: takes delivery and pays. When this returns, the goods and their key are on disk.
    pub async fn buy(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        let mut notices = Notices::new();
        let purchase = self.purchases.buy(quoted, approval, progress, &mut notices).await?;
        Ok(purchase.after(notices))
    }

    /// Hands out the goods of an [`Offering::Owned`]. If they are sold by the request, the next such
    /// request is then a new purchase. A look at the price does not call this.
    pub async fn collect(&self, item: Item) -> Result<Purchase, Error> {
        self.attempts.collect(item).await
    }

    /// Quotes and buys in one step, for an approval that was given ahead.
    pub async fn get(
        &self,
        request: Request,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        self.get_noting(request, approval, progress, &mut Notices::new()).await
    }

    /// The same, for a caller that wants the notices even if it fails.
    pub async fn get_noting(
        &self,
        mut request: Request,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
        notices: &mut Notices,
    ) -> Result<Purchase, Error> {
        request.is_approved_ahead = true;
        let purchase = match self.quote(request, notices).await? {
            Offering::Owned(item) => self.collect(*item).await?,
            Offering::Quoted(quoted) => {
                self.purchases.buy(*quoted, approval, progress, notices).await?
            }
        };
        Ok(purchase.after(notices.clone()))
    }

    /// The folder that holds all its files.
    pub fn directory(&self) -> &Path {
        self.home.directory()
    }

    /// The clock that all its parts go by.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Her name, certificate and key.
    pub fn owner(&self) -> &Owner {
        &self.owner
    }

    /// Where her bank is, and changing it.
    pub fn banks(&self) -> &Banks {
        &self.banks
    }

    /// Her balances and statements.
    pub fn accounts(&self) -> &Accounts {
        &self.accounts
    }

    /// Adding money to them.
    pub fn top_ups(&self) -> &TopUps {
        &self.top_ups
    }

    /// This machine and her PIN, as the bank knows them.
    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// What may be spent without asking her.
    pub fn budgets(&self) -> &Budgets {
        &self.budgets
    }

    /// When a budget may pay.
    pub fn approvals(&self) -> &Approvals {
        &self.approvals
    }

    /// What she has agreed to show to whom.
    pub fn memberships(&self) -> &Memberships {
        &self.memberships
    }

    /// What her issuers have signed.
    pub fn credentials(&self) -> &Credentials {
        &self.credentials
    }

    /// What she could show.
    pub fn cards(&self) -> &Cards {
        &self.cards
    }

    /// Who vouches for her, and asking them which groups she is in.
    pub fn issuers(&self) -> &Issuers {
        &self.issuers
    }

    /// Which cards a merchant would take.
    pub fn card_selector(&self) -> &CardSelector {
        &self.card_selector
    }

    /// What has been shown to whom.
    pub fn disclosures(&self) -> &Disclosures {
        &self.disclosures
    }

    /// What opens her goods.
    pub fn passports(&self) -> &Passports {
        &self.passports
    }

    /// Changes to her passports.
    pub fn passport_authority(&self) -> &PassportAuthority {
        &self.passport_authority
    }

    /// The goods that she has, and reading them.
    pub fn library(&self) -> &Library {
        &self.library
    }

    /// Exporting, importing and rekeying the library.
    pub fn transfers(&self) -> &Transfers {
        &self.transfers
    }

    /// The orders that she has signed.
    pub fn orders(&self) -> &Orders {
        &self.orders
    }

    /// Closing the orders that were left open.
    pub fn settlements(&self) -> &Settlements {
        &self.settlements
    }

    /// Whether she has bought something.
    pub fn ownership(&self) -> &Ownership {
        &self.ownership
    }

    /// Complaints to the bank.
    pub fn disputes(&self) -> &Disputes {
        &self.disputes
    }

    /// Answers to `Payment` challenges.
    pub fn payment_proofs(&self) -> &PaymentProofs {
        &self.payment_proofs
    }

    /// Passes for merchants' sites.
    pub fn passes(&self) -> &Passes {
        &self.passes
    }

    /// Kerberos tickets for other programs.
    pub fn tickets(&self) -> &Tickets {
        &self.tickets
    }

    /// Renewing her certificate by hand.
    pub fn renewals(&self) -> &Renewals {
        &self.renewals
    }

    /// Renewing her certificate and passports unasked.
    pub fn upkeep(&self) -> &Upkeep {
        &self.upkeep
    }
}
