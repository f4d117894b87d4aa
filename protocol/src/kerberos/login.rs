//! Checking a ticket that an existing realm's KDC issued.

use super::wire::{from_kerberos_time, read_principal};
use super::{ApRequest, AuthenticatorKeys, Key, Keytab, Principal};
use crate::limits::Limits;
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// Positions among a ticket's flags.
const INVALID: usize = 7;
const ANONYMOUS: usize = 16;

/// Returns the person whose `AP-REQ` this is, if its authenticator carries `binding`.
pub(crate) fn verify_login(
    proof: &[u8],
    service: &Principal,
    keytab: &Keytab,
    binding: &[u8],
    limits: &Limits,
    now: Time,
) -> Result<Principal, Refusal> {
    let refuse = |why: &str| Refusal::new(Code::Untrusted, format_args!("the campus ticket {why}"));
    let request = ApRequest::decode(proof)?;
    let ticket = request.ticket.to_ticket()?;
    let named = ticket.service()?;
    let version = ticket.key_version();
    if named != *service {
        return Err(refuse(&format!("is for {named}, not {service}")));
    }
    let mut keys =
        keytab.0.iter().filter(|entry| version.is_none_or(|version| version == entry.version));
    let part = keys.find_map(|entry| ticket.decrypt(&entry.key).ok());
    let part = part.ok_or_else(|| refuse("does not open with a key in the issuer's keytab"))?;

    let client = read_principal(&part.crealm, &part.cname)?;
    let has_flag = |at: usize| part.flags.0.get(at).is_some_and(|flag| *flag);
    let starts = from_kerberos_time(part.start_time.as_ref().unwrap_or(&part.auth_time));
    if has_flag(INVALID)
        || starts > now + limits.max_skew()
        || from_kerberos_time(&part.end_time) <= now
    {
        return Err(refuse("has expired, or is not yet valid"));
    }
    if part.caddr.as_ref().is_some_and(|addresses| !addresses.is_empty()) {
        return Err(refuse("is limited to certain addresses; get one with kinit -A"));
    }
    // A visitor from another realm is not of this campus, and alice/admin is alice again.
    if has_flag(ANONYMOUS) || client.realm != named.realm || client.parts.len() != 1 {
        return Err(refuse(&format!("is not that of a person's own login at {}", named.realm)));
    }
    let keys =
        AuthenticatorKeys::new(&Key::from_bytes(part.key.r#type.try_into()?, &part.key.value)?);
    match request.verify(&keys, &client, binding) {
        None => Err(refuse("was not shown for this Obol ticket")),
        Some(sent) if sent.distance(now) > limits.max_skew() => Err(Refusal::skew(sent, now)),
        Some(_) => Ok(client),
    }
}
