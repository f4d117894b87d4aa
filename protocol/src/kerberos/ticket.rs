//! The `Ticket` of RFC 4120 section 5.3.

use rasn::types::{BitString, OctetString};
use rasn_kerberos as wire;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use super::key::Key;
use super::principal::{
    from_der, from_kerberos_time, from_principal, to_der, to_kerberos_time, to_principal,
};
use crate::crypto::Digest;
use crate::encoding::{Blob, Invalid};
use crate::name::{Name, ServerName};
use crate::time::Time;

const USAGE_TICKET: u32 = 2;
const DOMAIN_X500_COMPRESS: i32 = 1;
const AD_IF_RELEVANT: i32 = 1;
/// Negative types are for local use (RFC 4120 section 5.2.6).
const AD_OBOL: i32 = -8887;
/// INITIAL and PRE-AUTHENT, as on a ticket from PKINIT.
const FLAGS: [u8; 4] = [0x00, 0x60, 0x00, 0x00];

/// A ticket as its holder sees it: opaque, under the server's key. In JSON it is base64url DER.
#[derive(Clone, Debug)]
pub struct Ticket(pub(super) wire::Ticket);

/// What a ticket says to the server that can open it.
#[derive(Clone, Debug)]
pub struct TicketContents {
    /// Who holds it.
    pub client: Name,
    /// The key that the holder shares with the server.
    pub session_key: Key,
    /// When it was issued.
    pub issued: Time,
    /// When it ends.
    pub expires: Time,
    /// Obol's own authorization data, which other Kerberos software skips.
    pub authorization: Vec<u8>,
}

impl Ticket {
    /// Encrypts `contents` under the server's key.
    pub fn seal(
        contents: &TicketContents,
        server: &ServerName,
        key: &Key,
        key_version: u32,
    ) -> Self {
        let (crealm, cname) = to_principal(&contents.client);
        let ours = vec![element(AD_OBOL, contents.authorization.clone())];
        let part = wire::EncTicketPart {
            flags: wire::TicketFlags(BitString::from_slice(&FLAGS)),
            key: wire::EncryptionKey {
                r#type: contents.session_key.enctype().into(),
                value: contents.session_key.expose().to_vec().into(),
            },
            crealm,
            cname,
            transited: wire::TransitedEncoding {
                r#type: DOMAIN_X500_COMPRESS,
                contents: OctetString::default(),
            },
            auth_time: to_kerberos_time(contents.issued),
            start_time: None,
            end_time: to_kerberos_time(contents.expires),
            renew_till: None,
            caddr: None,
            authorization_data: Some(vec![element(AD_IF_RELEVANT, to_der(&ours))]),
        };
        let cipher =
            key.for_encryption(USAGE_TICKET).encrypt(&Zeroizing::new(to_der(&part))).into();
        let enc_part =
            wire::EncryptedData { etype: key.enctype().into(), kvno: Some(key_version), cipher };
        let (realm, sname) = to_principal(&server.clone().into());
        Self(wire::Ticket { tkt_vno: 5.into(), realm, sname, enc_part })
    }

    /// Decrypts the ticket. It checks neither the times nor the names.
    pub fn open(&self, key: &Key) -> Result<TicketContents, Invalid> {
        let plaintext = (self.0.enc_part.etype == i32::from(key.enctype()))
            .then(|| key.for_encryption(USAGE_TICKET).decrypt(&self.0.enc_part.cipher))
            .flatten()
            .ok_or(Invalid::new("the ticket is not under this server's key"))?;
        let part: wire::EncTicketPart = from_der(&plaintext, "the ticket")?;
        let mut authorization = Vec::new();
        for outer in part.authorization_data.iter().flatten() {
            if outer.r#type != AD_IF_RELEVANT {
                return Err(Invalid::new("the ticket has a restriction that Obol does not know"));
            }
            let inner: wire::AuthorizationData = from_der(&outer.data, "authorization data")?;
            if let Some(ours) = inner.iter().find(|element| element.r#type == AD_OBOL) {
                authorization = ours.data.to_vec();
            }
        }
        Ok(TicketContents {
            client: from_principal(&part.crealm, &part.cname)?,
            session_key: Key::from_bytes(part.key.r#type.try_into()?, &part.key.value)?,
            issued: from_kerberos_time(part.start_time.as_ref().unwrap_or(&part.auth_time)),
            expires: from_kerberos_time(&part.end_time),
            authorization,
        })
    }

    /// The server that the ticket is addressed to.
    pub fn server(&self) -> Result<Name, Invalid> {
        from_principal(&self.0.realm, &self.0.sname)
    }

    /// The version of the key that it is under.
    pub fn key_version(&self) -> Option<u32> {
        self.0.enc_part.kvno
    }

    /// A digest of the encrypted part, by which an opened ticket can be remembered.
    pub(crate) fn fingerprint(&self) -> Digest {
        Digest::of(&self.0.enc_part.cipher)
    }

    /// The ticket in DER.
    pub fn to_der(&self) -> Vec<u8> {
        to_der(&self.0)
    }

    /// Reads a ticket in DER.
    pub fn from_der(der: &[u8]) -> Result<Self, Invalid> {
        from_der(der, "the ticket").map(Self)
    }
}

fn element(ad_type: i32, data: Vec<u8>) -> wire::AuthorizationDataValue {
    wire::AuthorizationDataValue { r#type: ad_type, data: data.into() }
}

impl Serialize for Ticket {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Blob(self.to_der()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Ticket {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_der(&Blob::deserialize(deserializer)?.0).map_err(D::Error::custom)
    }
}
