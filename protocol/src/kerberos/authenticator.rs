//! The `AP-REQ` and `Authenticator` of RFC 4120 section 5.5.1.

use rasn::types::BitString;
use rasn_kerberos as wire;

use super::key::{ChecksumKey, EncryptionKey, Key};
use super::principal::{
    from_der, from_kerberos_time, from_principal, to_der, to_kerberos_time, to_principal,
};
use super::ticket::Ticket;
use crate::encoding::Invalid;
use crate::name::Name;
use crate::time::Time;

const USAGE_CHECKSUM: u32 = 10;
const USAGE_AUTHENTICATOR: u32 = 11;
const VERSION: i32 = 5;
const KRB_AP_REQ: i32 = 14;

/// The keys that authenticators need, derived from a session key once.
pub(crate) struct AuthenticatorKeys {
    encryption: EncryptionKey,
    checksum: ChecksumKey,
}

impl AuthenticatorKeys {
    pub(crate) fn new(session_key: &Key) -> Self {
        Self {
            encryption: session_key.for_encryption(USAGE_AUTHENTICATOR),
            checksum: session_key.for_checksums(USAGE_CHECKSUM),
        }
    }
}

/// A ticket with an authenticator.
pub(crate) struct ApRequest {
    pub(crate) ticket: Ticket,
    authenticator: wire::EncryptedData,
}

impl ApRequest {
    /// Makes an `AP-REQ` whose authenticator holds a checksum of `binding`.
    pub(crate) fn encode(
        ticket: &Ticket,
        keys: &AuthenticatorKeys,
        client: &Name,
        binding: &[u8],
        now: Time,
    ) -> Vec<u8> {
        let enctype = keys.encryption.enctype;
        let (crealm, cname) = to_principal(client);
        let checksum = keys.checksum.checksum(binding).into();
        let authenticator = wire::Authenticator {
            authenticator_vno: VERSION.into(),
            crealm,
            cname,
            cksum: Some(wire::Checksum { r#type: enctype.checksum_type(), checksum }),
            // Calls are told apart by their random salt, not by the microsecond.
            cusec: 0.into(),
            ctime: to_kerberos_time(now),
            subkey: None,
            seq_number: None,
            authorization_data: None,
        };
        let cipher = keys.encryption.encrypt(&to_der(&authenticator)).into();
        to_der(&wire::ApReq {
            pvno: VERSION.into(),
            msg_type: KRB_AP_REQ.into(),
            ap_options: wire::ApOptions(BitString::from_slice(&[0; 4])),
            ticket: ticket.0.clone(),
            authenticator: wire::EncryptedData { etype: enctype.into(), kvno: None, cipher },
        })
    }

    pub(crate) fn decode(der: &[u8]) -> Result<Self, Invalid> {
        let request: wire::ApReq = from_der(der, "the AP-REQ")?;
        if request.pvno != VERSION.into() || request.msg_type != KRB_AP_REQ.into() {
            return Err(Invalid::new("the AP-REQ is not Kerberos 5"));
        }
        Ok(Self { ticket: Ticket(request.ticket), authenticator: request.authenticator })
    }

    /// Returns the client's time, if `client` made the authenticator for exactly this `binding`.
    pub(crate) fn verify(
        &self,
        keys: &AuthenticatorKeys,
        client: &Name,
        binding: &[u8],
    ) -> Option<Time> {
        let enctype = keys.encryption.enctype;
        let plaintext = keys.encryption.decrypt(&self.authenticator.cipher)?;
        let authenticator: wire::Authenticator = from_der(&plaintext, "the authenticator").ok()?;
        let checksum = authenticator.cksum?;
        let holds = self.authenticator.etype == i32::from(enctype)
            && authenticator.authenticator_vno == VERSION.into()
            && from_principal(&authenticator.crealm, &authenticator.cname).as_ref() == Ok(client)
            && checksum.r#type == enctype.checksum_type()
            && keys.checksum.verifies(binding, &checksum.checksum);
        holds.then(|| from_kerberos_time(&authenticator.ctime))
    }
}
