//! The issuers that she has added, and asking them which groups she is in.
//!
//! An issuer is asked only when she says so, and the question names no merchant.

use std::collections::BTreeMap;
use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::campus::CampusesRequest;
use obol_protocol::card::Card;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::groups::{CurrentGroup, GroupList, GroupsRequest, ListedMerchant};
use obol_protocol::name::{Group, ServerName};
use obol_protocol::purchase_url::Membership;
use obol_protocol::refusal::Code;
use obol_protocol::time::Time;
use obol_transport::Failure;
use serde::{Deserialize, Serialize};

use crate::accounts::Accounts;
use crate::cards;
use crate::credentials::Credentials;
use crate::database::{Database, Sql};
use crate::error::Error;
use crate::owner::Owner;

/// An issuer that she has added, or of which she has a card.
#[derive(Clone, Debug)]
pub struct Issuer {
    /// Where it is reached.
    pub url: ServerUrl,
    /// When it last said which groups she is in, if it ever has.
    pub asked: Option<Time>,
    /// Her cards from it.
    pub groups: Vec<CurrentGroup>,
    /// Whether it left out some of her groups, because she is in too many.
    pub more: bool,
    /// The merchants that it says honour it.
    pub honoured_at: Vec<ListedMerchant>,
}

/// What asking an issuer changed.
#[derive(Clone, Debug)]
pub struct IssuerUpdate {
    /// The issuer and her groups, as they now stand.
    pub issuer: Issuer,
    /// The groups that she had cards for, and is not in. Those cards are gone.
    pub removed: Vec<Group>,
}

/// Why an issuer did not say which groups she is in. Her cards are as they were.
#[derive(Debug, thiserror::Error)]
pub enum IssuerError {
    /// It signs credentials, but only for a group that she names.
    #[error("{0} runs an older release of Obol, which cannot list your groups")]
    CannotList(ServerName),
    /// The server has other roles only.
    #[error("{0} is not an issuer: it keeps no memberships")]
    NotAnIssuer(ServerName),
    /// The call or the wallet failed.
    #[error(transparent)]
    Other(#[from] Error),
}

/// A row of `issuers`.
#[derive(Serialize, Deserialize)]
struct LastAnswer {
    url: ServerUrl,
    asked: Time,
    list: GroupList,
}

/// Her issuers. It owns the table `issuers`.
///
/// An answer also changes her cards, and removing an issuer also deletes its cards, associations and
/// credentials, each in one transaction.
pub struct Issuers {
    database: Arc<Database>,
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    credentials: Arc<Credentials>,
}

impl Issuers {
    pub(crate) fn new(
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        credentials: &Arc<Credentials>,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            owner: owner.clone(),
            accounts: accounts.clone(),
            credentials: credentials.clone(),
        })
    }

    /// Asks an issuer which groups she is in, and makes her cards from it equal to the answer. This
    /// tells the issuer her name. To ask again, call it again.
    pub async fn add(&self, url: &ServerUrl) -> Result<IssuerUpdate, IssuerError> {
        let list = self.ask(url).await?;
        let answer = LastAnswer { url: url.clone(), asked: self.owner.now(), list };
        Ok(self.database.write(move |sql| record(sql, answer)).await?)
    }

    /// Saves a card for a group that she names, once its issuer has given a credential for it.
    pub async fn add_group(&self, membership: &Membership) -> Result<(), Error> {
        let account = self.accounts.named_or_default(None).await;
        let held = self.credentials.fetch(&membership.clone().into(), &account).await?;
        let card = Card::Managed {
            membership: membership.clone(),
            types: [held.kind().clone()].into(),
            claims: held.claims().keys().cloned().collect(),
        };
        self.database.write(move |sql| cards::store(sql, card)).await
    }

    /// Every issuer, by name. It contacts nobody.
    pub async fn list(&self) -> Result<Vec<Issuer>, Error> {
        self.database.read(|sql| Ok(by_name(sql)?.into_values().collect()))
    }

    /// One issuer, if she has added it. It contacts nobody.
    pub async fn find(&self, name: &ServerName) -> Result<Option<Issuer>, Error> {
        self.database.read(|sql| Ok(by_name(sql)?.remove(name)))
    }

    /// Removes an issuer with its cards, associations and credentials, and says whether there was one.
    pub async fn remove(&self, name: &ServerName) -> Result<bool, Error> {
        let name = name.clone();
        let remove = move |sql: Sql<'_>| {
            let cards = cards::from_issuer(sql, &name)?;
            for card in &cards {
                cards::delete(sql, &card.id())?;
            }
            let key = [name.as_str()];
            sql.execute("DELETE FROM credentials WHERE issuer = ?1", key)?;
            let shown = sql.execute("DELETE FROM issuer_associations WHERE issuer = ?1", key)?;
            let added = sql.execute("DELETE FROM issuers WHERE issuer = ?1", key)?;
            Ok(cards.len() + shown + added > 0)
        };
        self.database.write(remove).await
    }

    async fn ask(&self, url: &ServerUrl) -> Result<GroupList, IssuerError> {
        let client = self.owner.client()?;
        let list = match client.call(url, &GroupsRequest {}).await {
            Err(error) if error.code() == Some(Code::Unsupported) => {
                // Issuers of every release answer this, and no other role does.
                return Err(match client.call(url, &CampusesRequest {}).await {
                    Ok(_) => IssuerError::CannotList(url.name().clone()),
                    Err(error) if error.code() == Some(Code::Unsupported) => {
                        IssuerError::NotAnIssuer(url.name().clone())
                    }
                    Err(error) => Error::from(error).into(),
                });
            }
            answer => answer.map_err(Error::from)?,
        };
        list.check().map_err(|invalid| Error::from(Failure::from(invalid).at(url)))?;
        Ok(list)
    }
}

impl From<IssuerError> for Error {
    fn from(error: IssuerError) -> Self {
        match error {
            IssuerError::Other(error) => error,
            refusal => Invalid::new(refusal).into(),
        }
    }
}

impl Issuer {
    fn unasked(url: &ServerUrl) -> Self {
        let url = url.clone();
        Self { url, asked: None, groups: Vec::new(), more: false, honoured_at: Vec::new() }
    }
}

fn record(sql: Sql<'_>, answer: LastAnswer) -> Result<IssuerUpdate, Error> {
    let LastAnswer { url, list, .. } = &answer;
    let name = url.name();
    let mut removed = Vec::new();
    for card in cards::from_issuer(sql, name)? {
        // An answer that was cut short does not say that she has left a group.
        if let Card::Managed { membership, .. } = &card
            && !list.more
            && !list.groups.iter().any(|listed| listed.group == membership.group)
        {
            cards::delete(sql, &card.id())?;
            removed.push(membership.group.clone());
        }
    }
    for CurrentGroup { group, types, claims, .. } in list.groups.iter().cloned() {
        let membership = Membership { issuer: url.clone(), group };
        cards::overwrite(sql, &Card::Managed { membership, types, claims })?;
    }
    // The issuer has just proved its name at this address, so an older one is out of date.
    sql.execute(
        "UPDATE associations SET record = json_set(record, '$.issuer', ?2) WHERE issuer = ?1",
        [name.to_string(), url.to_string()],
    )?;
    let row = [name.to_string(), to_json_text(&answer)];
    sql.execute("INSERT OR REPLACE INTO issuers VALUES (?1, ?2)", row)?;
    let issuer = by_name(sql)?.remove(name).unwrap_or_else(|| Issuer::unasked(url));
    Ok(IssuerUpdate { issuer, removed })
}

/// Her cards say which groups she has, since she can add and remove those after an answer.
fn by_name(sql: Sql<'_>) -> Result<BTreeMap<ServerName, Issuer>, Error> {
    let mut issuers = BTreeMap::new();
    let mut ends = BTreeMap::new();
    for LastAnswer { url, asked, list } in sql.records("SELECT record FROM issuers", ())? {
        let name = url.name().clone();
        ends.extend(list.groups.into_iter().map(|it| ((name.clone(), it.group), it.ends)));
        let issuer = Issuer {
            url,
            asked: Some(asked),
            groups: Vec::new(),
            more: list.more,
            honoured_at: list.merchants,
        };
        issuers.insert(name, issuer);
    }
    for card in cards::all(sql)? {
        if let Card::Managed { membership: Membership { issuer: url, group }, types, claims } = card
        {
            let name = url.name().clone();
            let ends = ends.remove(&(name.clone(), group.clone())).flatten();
            let issuer = issuers.entry(name).or_insert_with(|| Issuer::unasked(&url));
            issuer.groups.push(CurrentGroup { group, ends, types, claims });
        }
    }
    // She may have removed the last card of an issuer that was never asked, and still show it whole.
    let select = "SELECT record ->> 'issuer' FROM issuer_associations";
    for (url,) in sql.rows::<(String,)>(select, ())? {
        let url: ServerUrl = url.parse()?;
        issuers.entry(url.name().clone()).or_insert_with(|| Issuer::unasked(&url));
    }
    Ok(issuers)
}
