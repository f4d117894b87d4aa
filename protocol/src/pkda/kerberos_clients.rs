//! The server's side for standard Kerberos clients: PKINIT gives the same tickets as PKDA, and
//! Negotiate takes either.

use super::acceptor::altered;
use super::replay::{sender, shorten};
use super::{Acceptor, Caller, ReplayCache, TicketStorage};
use crate::kerberos::Principal;
use crate::kerberos::negotiate::NegotiateToken;
use crate::name::Name;
use crate::pkinit::{AsRequest, KdcError};
use crate::refusal::Refusal;
use crate::time::Time;
use crate::trust::{Certificate, Identity, TrustError};

/// What to send a Kerberos client.
pub struct KerberosReply {
    /// An `AS-REP` or a `KRB-ERROR`.
    pub message: Vec<u8>,
    /// Why, if it refuses her.
    pub refusal: Option<Refusal>,
}

/// A Negotiate token that was genuine and not seen before.
pub struct Negotiated {
    /// Who sent it.
    pub caller: Caller,
    /// The token that proves the server to her. It may be empty.
    pub reply: Vec<u8>,
}

impl KerberosReply {
    /// Refuses a request that was not read.
    pub fn refusing(refusal: Refusal, server: &Name, now: Time) -> Self {
        Self::of_error(refusal.into(), &server.into(), now)
    }

    /// Sends a client that asked over UDP to TCP. It answers only an `AS-REQ`, and never with more
    /// bytes than came, so a forged source address gains nothing.
    pub fn to_datagram(datagram: &[u8], server: &Name, now: Time) -> Option<Vec<u8>> {
        AsRequest::read(datagram).ok()?;
        let nameless = Principal::from(server).in_realm("-");
        Some(KdcError::use_tcp().encode(&nameless, now))
            .filter(|reply| reply.len() <= datagram.len())
    }

    fn of_error(error: KdcError, service: &Principal, now: Time) -> Self {
        Self { message: error.encode(service, now), refusal: error.refusal }
    }
}

impl Acceptor {
    /// Answers an `AS-REQ` for this server's own service, in any realm whose people it trusts.
    pub fn grant_by_pkinit(
        &self,
        message: &[u8],
        server: &Identity,
        replays: &ReplayCache,
        now: Time,
    ) -> KerberosReply {
        match AsRequest::read(message) {
            Err(error) => KerberosReply::of_error(error, &server.name().into(), now),
            Ok(request) => match self.answer(&request, server, replays, now) {
                Ok(message) => KerberosReply { message, refusal: None },
                Err(error) => KerberosReply::of_error(error, &request.service, now),
            },
        }
    }

    fn answer(
        &self,
        request: &AsRequest<'_>,
        server: &Identity,
        replays: &ReplayCache,
        now: Time,
    ) -> Result<Vec<u8>, KdcError> {
        if request.service.to_name().as_ref() != Ok(server.name()) {
            let why = format!(
                "this server has tickets only for itself; give kinit -S HTTP/{}",
                self.name()
            );
            return Err(KdcError::new(KdcError::UNKNOWN_SERVICE, why));
        }
        // Parsing a name forgives spaces and a final dot. A ticket's spelling may differ only in case.
        let is_known = |name: &Name| {
            matches!(name, Name::Person(_))
                && request.client.to_string().eq_ignore_ascii_case(name.as_str())
                && self.trust().anchors().iter().any(|anchor| anchor.may_name(name))
        };
        let client = request.client.to_name().ok().filter(is_known).ok_or_else(|| {
            KdcError::new(
                KdcError::UNKNOWN_CLIENT,
                format_args!("{} is not a person of a trusted realm", request.client),
            )
        })?;
        if request.from.is_some_and(|from| from > now + self.limits.max_skew()) {
            return Err(KdcError::new(
                KdcError::CANNOT_POSTDATE,
                "a ticket begins when it is issued",
            ));
        }
        let enctype = self.choose_enctype(|enctype| request.enctypes.contains(&enctype));
        let enctype = enctype.map_err(|refusal| KdcError::new(KdcError::NO_ENCTYPE, refusal))?;

        let mut signed = request.signed()?;
        let limit = self.limits.max_chain_certificates;
        if signed.certificates.len() > limit {
            return Err(TrustError::ChainTooLong { limit }.into());
        }
        Certificate::put_leaf_first(&mut signed.certificates);
        let chain = self.trust().verify(&signed.certificates, &client, now)?;
        let pack = request.verify(&signed)?;
        replays.admit(shorten(pack.id), sender(&client), pack.sent, now, &self.limits)?;

        // kinit writes every ticket to a credential cache.
        let mut contents =
            self.ticket_contents(&chain, enctype, Vec::new(), TicketStorage::Kept, now);
        contents.expires = contents.expires.min(request.until);
        if contents.expires <= now {
            return Err(KdcError::new(
                KdcError::NEVER_VALID,
                "the ticket would have ended already",
            ));
        }
        let today = self.keyring().today();
        request.reply(&pack, &contents, &today.ticket_key, today.version, server)
    }

    /// Checks the token of `Authorization: Negotiate`. Nothing binds it to its request, so it
    /// counts only where no one else could have read it.
    pub fn negotiate(
        &self,
        token: &[u8],
        replays: &ReplayCache,
        now: Time,
    ) -> Result<Negotiated, Refusal> {
        let token = NegotiateToken::read(token)?;
        let caller = self.open_live_ticket(&token.request.ticket, now)?;
        let accepted = token
            .accept(caller.session_key(), &caller.0.keys, &caller.0.principal)
            .ok_or_else(altered)?;
        replays.admit(shorten(accepted.id), caller.0.sender, accepted.sent, now, &self.limits)?;
        Ok(Negotiated { caller, reply: accepted.reply })
    }
}
