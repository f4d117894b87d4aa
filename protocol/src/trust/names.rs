//! Which name a certificate gives its holder.

use x509_parser::asn1_rs::{Any, FromDer, Oid, Utf8String, oid};
use x509_parser::extensions::GeneralName;
use x509_parser::prelude::X509Certificate;

use super::{Certificate, TrustError};
use crate::encoding::Invalid;
use crate::kerberos::decode_pkinit_name;
use crate::name::{Name, Person, ServerName};
use crate::text::Text;

const PKINIT_NAME: Oid<'static> = oid!(1.3.6.1.5.2.2);
const USER_PRINCIPAL_NAME: Oid<'static> = oid!(1.3.6.1.4.1.311.20.2.3);

impl Certificate {
    /// The person named: by the PKINIT name, else the UPN, else the e-mail address.
    ///
    /// If the first of these is unreadable the certificate names nobody; the next is not tried.
    pub fn person(&self) -> Result<Person, Invalid> {
        let parsed = self.parse()?;
        let names = alt_names(parsed)?;
        let other_name = |wanted: &Oid<'_>| {
            names.iter().find_map(|name| match name {
                GeneralName::OtherName(kind, tagged) if kind == wanted => Some(*tagged),
                _ => None,
            })
        };
        if let Some(tagged) = other_name(&PKINIT_NAME) {
            return decode_pkinit_name(untag(tagged)?);
        }
        if let Some(tagged) = other_name(&USER_PRINCIPAL_NAME) {
            let upn = Utf8String::from_der(untag(tagged)?);
            return upn.map_err(|_| Invalid::new("its UPN is not UTF-8"))?.1.as_ref().parse();
        }
        let mailbox = names.iter().find_map(|name| match name {
            GeneralName::RFC822Name(address) => Some(*address),
            _ => None,
        });
        mailbox
            .or_else(|| parsed.subject().iter_email().find_map(|address| address.as_str().ok()))
            .ok_or_else(|| Invalid::new("it has no PKINIT name, UPN or e-mail address"))?
            .parse()
    }

    /// The DNS names and wildcards that it lists.
    pub(crate) fn dns_names(&self) -> Vec<String> {
        let Ok(parsed) = webpki::EndEntityCert::try_from(self.der()) else { return Vec::new() };
        parsed.valid_dns_names().map(str::to_ascii_lowercase).collect()
    }

    fn is_for_server(&self, server: &ServerName) -> bool {
        let wanted = rustls_pki_types::ServerName::try_from(server.as_str());
        let (Ok(parsed), Ok(wanted)) = (webpki::EndEntityCert::try_from(self.der()), wanted) else {
            return false;
        };
        parsed.verify_is_valid_for_subject_name(&wanted).is_ok()
    }
}

pub(super) fn check_leaf_names(leaf: &Certificate, wanted: &Name) -> Result<(), TrustError> {
    let found = match wanted {
        Name::Server(server) if leaf.is_for_server(server) => return Ok(()),
        Name::Server(_) => match leaf.dns_names() {
            names if names.is_empty() => format!("{}, with no DNS name", leaf.subject()),
            names => names.join(", "),
        },
        Name::Person(person) => match leaf.person().map_err(|cause| leaf.unusable(cause))? {
            named if named == *person => return Ok(()),
            named => named.to_string(),
        },
    };
    Err(TrustError::WrongName { wanted: wanted.clone(), found: Text::new(&found) })
}

fn alt_names<'a>(parsed: &'a X509Certificate<'a>) -> Result<&'a [GeneralName<'a>], Invalid> {
    let extension = parsed.subject_alternative_name();
    let extension = extension.map_err(|_| Invalid::new("its subjectAltName is damaged"))?;
    Ok(extension.map_or(&[], |extension| extension.value.general_names.as_slice()))
}

/// An `otherName`'s value lies inside an explicit tag.
fn untag(tagged: &[u8]) -> Result<&[u8], Invalid> {
    Any::from_der(tagged)
        .map(|(_, any)| any.data)
        .map_err(|_| Invalid::new("a name in it is damaged"))
}
