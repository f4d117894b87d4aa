//! The issuer: it keeps a roster and signs credentials for the people on it.

mod ages;
mod campus;
mod grants;
pub mod import;
mod periods;
mod roster;
mod spelling;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use futures_util::TryStreamExt;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use obol_protocol::campus::{CampusesRequest, JoinRequest};
use obol_protocol::credential::{Claims, CredentialRequest, IssuedCredential, Statement};
use obol_protocol::groups::{CurrentGroup, GroupList, GroupsRequest, ListedMerchant};
use obol_protocol::name::{CredentialType, Group, Name, Person};
use obol_protocol::offer::GroupPatterns;
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;

pub(crate) use campus::read_realms;
pub(crate) use grants::Granter;
pub use roster::{Roster, RosterEntry};

use self::campus::Campuses;
use crate::config::{IssuerConfig, hours};
use crate::gate::{Admitted, Gate};
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Issuer {
    gate: Arc<Gate>,
    roster: Roster,
    grants: Granter,
    campuses: Campuses,
    types: BTreeMap<CredentialType, GroupPatterns>,
    ages: BTreeSet<u8>,
    lifetime: Duration,
    time_zone: TimeZone,
    honoured_at: Vec<ListedMerchant>,
}

impl Issuer {
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: Store,
    ) -> Result<Self, Error> {
        let section = config.section("issuer", &config.issuer)?;
        let IssuerConfig { credential_hours, time_zone, types, ages, honoured_at, .. } =
            section.clone();
        let roster = Roster::with_store(store.clone(), time_zone.clone()).await?;
        Ok(Self {
            gate,
            campuses: Campuses::open(read_realms(config, section)?, store.clone()).await?,
            grants: Granter::open(store, roster.clone(), time_zone.clone()).await?,
            roster,
            lifetime: hours(credential_hours.get()),
            time_zone,
            types,
            ages,
            honoured_at,
        })
    }

    pub(crate) fn granter(&self) -> Granter {
        self.grants.clone()
    }

    pub(crate) fn roster(&self) -> Roster {
        self.roster.clone()
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            CredentialRequest::OPERATION => {
                call.answer(async |request| self.issue(request, call).await).await
            }
            GroupsRequest::OPERATION => {
                call.answer(async |GroupsRequest {}| {
                    let groups = self.groups_of(person(call)?, call.now).await?;
                    Ok(GroupList::new(groups, self.honoured_at.clone()))
                })
                .await
            }
            CampusesRequest::OPERATION => {
                call.answer(async |CampusesRequest {}| Ok(self.campuses.list())).await
            }
            JoinRequest::OPERATION => {
                call.answer(async |request| {
                    let today = self.today(call.now);
                    self.campuses
                        .join(&request, person(call)?, call, self.gate.limits(), today)
                        .await
                })
                .await
            }
            _ => call.unsupported(),
        }
    }

    fn today(&self, now: Time) -> Date {
        now.timestamp().to_zoned_datetime(self.time_zone.clone()).date()
    }

    /// The groups for which she would get a credential now, by the roster or by a grant.
    async fn groups_of(&self, member: &Person, now: Time) -> Result<Vec<CurrentGroup>, Error> {
        // One more than an answer holds, to tell whether any are left out.
        let limit = GroupList::MAX_GROUPS + 1;
        let mut found = BTreeMap::<Group, (Time, Claims)>::new();
        for (group, ends) in self.grants.running(member, now, limit).await? {
            found.insert(group, (ends, Claims::new()));
        }
        let mut entries = std::pin::pin!(self.roster.entries_of(member));
        while found.len() < limit
            && let Some(mut entry) = entries.try_next().await?
        {
            let ends = entry.ends(&self.time_zone);
            if now < ends {
                ages::add(&mut entry.claims, &self.ages, self.today(now));
                let ends = found.get(&entry.group).map_or(ends, |(granted, _)| ends.max(*granted));
                found.insert(entry.group, (ends, entry.claims));
            }
        }
        let describe = |(group, (ends, claims)): (Group, (Time, Claims))| {
            let further = self.types.iter().filter(|(_, groups)| groups.matches(&group));
            let further = further.map(|(kind, _)| kind.clone());
            CurrentGroup {
                ends: (ends != Time::NEVER).then_some(ends),
                types: further.chain([CredentialType::default()]).collect(),
                claims: claims.into_keys().collect(),
                group,
            }
        };
        Ok(found.into_iter().map(describe).collect())
    }

    async fn issue(
        &self,
        request: CredentialRequest,
        call: &Admitted,
    ) -> Result<IssuedCredential, Refusal> {
        let member = person(call)?;
        let group = request.group.clone();
        let kind = request.kind.clone();
        if !kind.is_default() && !self.types.get(&kind).is_some_and(|groups| groups.matches(&group))
        {
            return Err(Refusal::new(
                Code::Unsupported,
                format_args!("it signs no {kind} for the group \"{group}\""),
            ));
        }
        let statement = match self.by_roster(member, request, call).await {
            Err(refusal) if refusal.code == Code::NotMember => {
                match self.grants.ends(member, &group).await? {
                    None => return Err(refusal),
                    Some(ends) if ends <= call.now => {
                        return Err(not_member(format!("the membership ended at {ends}")));
                    }
                    Some(ends) => Statement {
                        member: member.clone(),
                        group,
                        kind,
                        claims: Claims::new(),
                        account: None,
                        expires: ends.min(call.now + self.lifetime),
                    },
                }
            }
            statement => statement?,
        };
        Ok(statement.sign(self.gate.identity(), call.now).map_err(Error::from)?)
    }

    async fn by_roster(
        &self,
        member: &Person,
        request: CredentialRequest,
        call: &Admitted,
    ) -> Result<Statement, Refusal> {
        let entry = self.roster.find(member, &request.group).await?;
        let entry = entry.ok_or_else(|| not_member("the roster has no such membership".into()))?;
        let ends = entry.ends(&self.time_zone);
        if let Some(last_day) = entry.until.filter(|_| ends <= call.now) {
            return Err(not_member(format!("the membership ended on {last_day}")));
        }
        let account = match request.account {
            _ if entry.accounts.is_empty() => None,
            None => {
                return Err(Refusal::new(
                    Code::AccountRequired,
                    "the membership is limited to certain accounts",
                ));
            }
            Some(account) if entry.accounts.contains(&account) => Some(account),
            Some(account) => {
                let allowed: Vec<_> =
                    entry.accounts.iter().map(|account| account.as_str()).collect();
                return Err(not_member(format!(
                    "the membership is for paying from {}, not {account}",
                    allowed.join(" or ")
                )));
            }
        };
        let RosterEntry { member, group, mut claims, .. } = entry;
        ages::add(&mut claims, &self.ages, self.today(call.now));
        Ok(Statement {
            member,
            group,
            kind: request.kind,
            claims,
            account,
            expires: ends.min(call.now + self.lifetime),
        })
    }
}

fn person(call: &Admitted) -> Result<&Person, Refusal> {
    match call.caller().name() {
        Name::Person(member) => Ok(member),
        Name::Server(_) => Err(not_member("only people are members".into())),
    }
}

fn not_member(why: String) -> Refusal {
    Refusal::new(Code::NotMember, why)
}
