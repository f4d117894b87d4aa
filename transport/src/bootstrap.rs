//! Reaching an authority with nothing but an invitation.

use std::sync::Arc;

use obol_protocol::enrolment::{ENROL_ROUTE, EnrolRequest, Enrolled, Invitation, ROOT_ROUTE};
use obol_protocol::limits::Limits;
use obol_protocol::name::DomainPattern;
use obol_protocol::pkda::SealedCall;
use obol_protocol::trust::{Anchor, Certificate, Trust};

use crate::client::fetch_hello;
use crate::http::Http;
use crate::{CallError, Clock, Failure, IdentityError, ReplyStream};

/// Returns the invitation's root too. Nothing is sent before the authority has proved itself under it.
pub async fn enrol(
    invitation: &Invitation,
    request: &EnrolRequest,
    clock: &Clock,
) -> Result<(Certificate, Enrolled), CallError> {
    let server = &invitation.authority;
    let limits = Limits::default();
    let send = async {
        let (offered, _) = Http::trusting_anyone(&limits).get(server, ROOT_ROUTE, true).await?;
        let root = Certificate::read_all(&offered)?
            .into_iter()
            .find(|root| root.fingerprint() == invitation.root_fingerprint);
        let root = root.ok_or(IdentityError::WrongRoot)?;
        let anchor = Anchor::new(root.clone())?.for_servers(vec![DomainPattern::any()]);
        let trust = Arc::new(Trust::new(vec![anchor], &limits));
        let http = Http::new(trust.clone(), limits.max_message_bytes);
        let hello = fetch_hello(&http, server, &trust, &limits, clock, true).await?;
        let SealedCall { message, reader } = hello.seal_unsigned(request, &limits, clock.now())?;
        Ok((
            root,
            ReplyStream {
                server: server.clone(),
                reader,
                body: http.post(server, ENROL_ROUTE, message).await?,
            },
        ))
    };
    let (root, mut reply) = send.await.map_err(|failure: Failure| failure.at(server))?;
    let first = reply.next_frame().await?;
    Ok((root, reply.parse(first)?))
}
