//! The `AS-REP` (RFC 4556 section 3.2.3).

use super::cms::{self, SIGNED_DATA_FIELD};
use super::{AsRequest, AuthPack, KdcError, agreement};
use crate::crypto::Wiped;
use crate::kerberos::der::{
    self, BIT_STRING, CONTEXT, INTEGER, OBJECT_IDENTIFIER, SEQUENCE, element, field, integer,
};
use crate::kerberos::ticket::{FLAGS, VERSION};
use crate::kerberos::{Key, TicketContents, TicketSealer};
use crate::trust::Identity;

const AS_REP: u8 = 11;
const ENC_AS_REP_PART: u8 = 25;
const USAGE_AS_REP: u32 = 3;
const PA_PK_AS_REP: i64 = 17;
const DH_KEY_DATA: &[u8] = &[0x2b, 6, 1, 5, 2, 3, 2];

impl AsRequest<'_> {
    /// The `AS-REP` that gives the signer of `pack` this ticket, under the server's ticket key.
    pub(crate) fn reply(
        &self,
        pack: &AuthPack<'_>,
        contents: &TicketContents,
        ticket_key: &Key,
        key_version: u32,
        server: &Identity,
    ) -> Result<Vec<u8>, KdcError> {
        let (public, secret) = agreement::agree(pack.public_value)?;
        let key_info = element(
            SEQUENCE,
            &[&field(0, BIT_STRING, &[&[0], &public]), &field(1, INTEGER, &[pack.nonce])],
        );
        let signed = element(SIGNED_DATA_FIELD, &[&cms::sign(DH_KEY_DATA, &key_info, server)]);
        let named =
            pack.kdf.oid().map(|oid| field(2, SEQUENCE, &[&field(0, OBJECT_IDENTIFIER, &[&oid])]));
        let answer = field(0, SEQUENCE, &[&signed, &named.unwrap_or_default()]);

        let TicketContents { session_key, issued, expires, .. } = contents;
        let parties = [&self.client, &self.service];
        let reply_key =
            pack.kdf.derive(&secret, session_key.enctype(), parties, [self.der, &answer]);
        let no_earlier_request = element(SEQUENCE, &[&integer(0, 0), &der::time(1, *issued)]);
        let part = Wiped::from(der::message(
            ENC_AS_REP_PART,
            &[
                &session_key.encode(0),
                &field(1, SEQUENCE, &[&no_earlier_request]),
                &field(2, INTEGER, &[self.nonce]),
                &field(4, BIT_STRING, &[&[0], &FLAGS]),
                &der::time(5, *issued),
                &der::time(7, *expires),
                &self.service.encode(9),
            ],
        ));
        let ticket = TicketSealer::new(&self.service, ticket_key, key_version)
            .seal_as(&self.client, contents);
        Ok(der::message(
            AS_REP,
            &[
                &integer(0, VERSION),
                &integer(1, AS_REP.into()),
                &field(2, SEQUENCE, &[&der::typed(1, PA_PK_AS_REP, &answer)]),
                &self.client.encode(3),
                &element(CONTEXT | 5, &[ticket.as_der()]),
                &reply_key.for_encryption(USAGE_AS_REP).encrypt_field(6, None, &part),
            ],
        ))
    }
}
