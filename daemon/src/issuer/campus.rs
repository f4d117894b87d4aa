//! Joining the roster by proving a login at an existing Kerberos realm.

use std::collections::HashSet;
use std::num::NonZeroU16;

use jiff::civil::Date;
use obol_protocol::campus::{Campus, JoinRequest, Joined};
use obol_protocol::crypto::{Digest, Secret};
use obol_protocol::kerberos::{Keytab, Principal};
use obol_protocol::limits::Limits;
use obol_protocol::name::{Group, Person};
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::files::{self, FileError, InFile};
use sqlx::{query, query_scalar};

use crate::config::{CampusConfig, IssuerConfig};
use crate::gate::Admitted;
use crate::store::{Columns, Schema, Store};
use crate::{Config, Error};

const SCHEMA: Schema = Schema {
    part: "campus",
    steps: &["CREATE TABLE campus_secret (id BIGINT PRIMARY KEY, secret TEXT NOT NULL);
              CREATE TABLE campus_logins (login_digest TEXT PRIMARY KEY, member TEXT NOT NULL)"],
};

/// A realm, with the keys that open its tickets.
#[derive(Clone)]
pub(crate) struct Realm {
    campus: Campus,
    keytab: Keytab,
    days: Option<NonZeroU16>,
}

pub(super) struct Campuses {
    realms: Vec<Realm>,
    store: Store,
    /// Keys the digests of campus names, so that no table made ahead reverses them.
    secret: Secret,
}

/// Reads the keytabs.
pub(crate) fn read_realms(
    config: &Config,
    settings: &IssuerConfig,
) -> Result<Vec<Realm>, FileError> {
    let mut realms = Vec::new();
    for CampusConfig { keytab, service, group, days } in &settings.campuses {
        let path = config.resolve(keytab);
        let read = || files::read_keytab(&path, service.as_ref());
        let keytab = config.last_good.read((&path, service), read)?;
        let campus = Campus { service: keytab.0[0].service.clone(), group: group.clone() };
        realms.push(Realm { campus, keytab, days: *days });
    }
    // Keytabs that are each sound can still clash, and then the earlier set stands in.
    config.last_good.read(&settings.campuses, || refuse_repeats(realms).in_file(&config.path))
}

fn refuse_repeats(realms: Vec<Realm>) -> Result<Vec<Realm>, String> {
    let mut seen = HashSet::new();
    for name in realms.iter().map(|realm| realm.campus.service.realm()) {
        if !seen.insert(name) {
            return Err(format!("two of [[issuer.campus]] are for {name}"));
        }
    }
    Ok(realms)
}

impl Campuses {
    pub(super) async fn open(realms: Vec<Realm>, store: Store) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        let stored = async || {
            query_scalar::<_, String>("SELECT secret FROM campus_secret")
                .fetch_optional(store.pool())
                .await
        };
        // Most starts find it, and need not wait for the write lock.
        if stored().await?.is_none() {
            let fresh = Secret::generate().expose_base64url();
            query("INSERT INTO campus_secret VALUES (1, $1) ON CONFLICT DO NOTHING")
                .bind(fresh.as_str())
                .execute(store.pool())
                .await?;
        }
        let secret =
            Secret::from_base64url(&zeroize::Zeroizing::new(stored().await?.unwrap_or_default()))?;
        Ok(Self { realms, store, secret })
    }

    pub(super) fn list(&self) -> Vec<Campus> {
        self.realms.iter().map(|realm| realm.campus.clone()).collect()
    }

    /// `today` is in the issuer's time zone.
    pub(super) async fn join(
        &self,
        request: &JoinRequest,
        member: &Person,
        call: &Admitted,
        limits: &Limits,
        today: Date,
    ) -> Result<Joined, Refusal> {
        let realm =
            self.realms.iter().find(|realm| realm.campus.service == request.service).ok_or_else(
                || {
                    Refusal::new(
                        Code::WrongServer,
                        format_args!("this issuer takes no ticket for {}", request.service),
                    )
                },
            )?;
        let login = request.verify(&realm.keytab, call.caller(), limits, call.now)?;
        let until = realm.days.map(|days| today.saturating_add(jiff::Span::new().days(days.get())));
        let joined = self.enter(&login, member, &realm.campus.group, until).await?;
        joined.ok_or_else(|| {
            Refusal::new(Code::Forbidden, "that campus login has already joined under another name")
        })
    }

    /// An entry that she has keeps its claims and accounts, and never ends sooner for this.
    async fn enter(
        &self,
        login: &Principal,
        member: &Person,
        group: &Group,
        until: Option<Date>,
    ) -> Result<Option<Joined>, Error> {
        // Active Directory gives a ticket in whatever case the name was typed.
        let digest =
            Digest(*self.secret.derive(&login.to_string().to_lowercase()).expose()).to_string();
        let mut transaction = self.store.write().await?;
        let bind_login = "INSERT INTO campus_logins VALUES ($1, $2)
                     ON CONFLICT (login_digest) DO UPDATE SET member = campus_logins.member RETURNING member";
        let holder: String = query_scalar(bind_login)
            .bind(digest)
            .bind(member.as_str())
            .fetch_one(&mut *transaction)
            .await?;
        if holder != member.as_str() {
            return Ok(None);
        }
        let admit = "INSERT INTO roster VALUES ($1, $2, $3, '[]', '{}')
                     ON CONFLICT (member, group_name) DO UPDATE SET last_day = CASE
                         WHEN roster.last_day IS NULL OR roster.last_day > excluded.last_day THEN roster.last_day
                         ELSE excluded.last_day END
                     RETURNING last_day";
        let admit = query(admit)
            .bind(member.as_str())
            .bind(group.as_str())
            .bind(until.map(|day| day.to_string()));
        let until = admit.fetch_one(&mut *transaction).await?.optional("last_day")?;
        transaction.commit().await?;
        tracing::info!(%member, %group, realm = login.realm(), "joined by a campus login");
        Ok(Some(Joined { group: group.clone(), until }))
    }
}
