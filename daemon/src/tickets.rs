//! The `[tickets]` role: tickets for an existing Kerberos service, made with that service's own key.

use std::path::Path;
use std::time::Duration;

use axum::body::Body;
use obol_protocol::kerberos::{
    CachedTicket, EncryptionType, Key, KeytabEntry, Principal, ServiceTicketRequest,
    TicketContents, TicketSealer,
};
use obol_protocol::name::Name;
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::files::{self, FileError, InFile};

use crate::config::TicketsConfig;
use crate::gate::Admitted;
use crate::{Config, Error};

pub(crate) struct Tickets {
    service: Principal,
    sealer: TicketSealer,
    /// That of the service's key, which it is sure to know.
    enctype: EncryptionType,
    lifetime: Duration,
}

impl Tickets {
    pub(crate) fn open(config: &Config, section: &TicketsConfig) -> Result<Self, Error> {
        let path = config.resolve(&section.keytab);
        let newest =
            config.last_good.read(section, || newest_key(&path, section.service.as_ref()))?;
        Ok(Self {
            service: newest.service.clone(),
            sealer: TicketSealer::new(&newest.service, &newest.key, newest.version),
            enctype: newest.key.enctype(),
            lifetime: config.ticket_policy().lifetime,
        })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            ServiceTicketRequest::OPERATION => {
                call.answer(async |ServiceTicketRequest {}| self.issue(call)).await
            }
            _ => call.unsupported(),
        }
    }

    fn issue(&self, call: &Admitted) -> Result<CachedTicket, Refusal> {
        let client = call.caller().name().clone();
        if !matches!(client, Name::Person(_)) {
            return Err(Refusal::new(Code::Forbidden, "only people get tickets for the service"));
        }
        let contents = TicketContents {
            client,
            session_key: Key::generate(self.enctype),
            issued: call.now,
            expires: call.caller().expires().min(call.now + self.lifetime),
            authorization: Vec::new(),
        };
        let ticket = self.sealer.seal(&contents);
        let service = self.service.clone();
        let TicketContents { client, session_key, issued, expires, .. } = contents;
        tracing::info!(%client, %service, %expires, "issued a service ticket");
        Ok(CachedTicket { client: (&client).into(), service, ticket, session_key, issued, expires })
    }
}

fn newest_key(path: &Path, service: Option<&Principal>) -> Result<KeytabEntry, FileError> {
    let keytab = files::read_keytab(path, service)?;
    let newest = keytab.newest().expect("a keytab that was read has a key");
    // With that key, a trusted CA could name anyone to every service of the realm.
    if newest.service.parts().first().is_some_and(|first| first == "krbtgt") {
        let name = &newest.service;
        return Err(format!(
            "{name} is a KDC's own name; give [tickets] the keytab of one service"
        ))
        .in_file(path);
    }
    Ok(newest.clone())
}
