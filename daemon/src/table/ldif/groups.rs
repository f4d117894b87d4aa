//! Who is in which group, by what the groups' entries and the person's own say.

use std::collections::{BTreeSet, HashMap};

use super::entries::Entry;
use crate::table::error::Fault;

/// The lists of members are held in memory, because a group may come after its members.
const MAX_LISTED: usize = 2_000_000;

/// The most groups of one person, with those that contain them.
const MAX_GROUPS: usize = 2_000;

const CLASSES: [&str; 6] =
    ["group", "groupOfNames", "groupOfUniqueNames", "groupOfMembers", "groupOfURLs", "posixGroup"];

#[derive(Default)]
pub(super) struct Groups {
    /// The distinguished name of each group's entry.
    names: Vec<String>,
    /// For each member, its groups' places in `names`.
    listed: HashMap<Member, Vec<usize>>,
    count: usize,
}

#[derive(PartialEq, Eq, Hash)]
enum Member {
    Named(String),
    User(String),
    PrimaryGroup(String),
}

impl Groups {
    pub(super) fn is_group(entry: &Entry) -> Result<bool, Fault> {
        let is_class = |class: &&str| CLASSES.iter().any(|known| known.eq_ignore_ascii_case(class));
        let mut is_group = entry.values("objectClass")?.iter().any(is_class);
        for list in ["member", "uniqueMember", "memberUid"] {
            is_group |= !entry.values(list)?.is_empty();
        }
        Ok(is_group)
    }

    pub(super) fn add(&mut self, group: &Entry) -> Result<(), Fault> {
        let named = [group.values("member")?, group.values("uniqueMember")?].concat();
        let members = (named.into_iter().map(Member::named))
            .chain(group.values("memberUid")?.into_iter().map(|uid| Member::User(uid.into())))
            .chain(
                group.values("gidNumber")?.into_iter().map(|id| Member::PrimaryGroup(id.into())),
            );
        for member in members {
            self.count += 1;
            if self.count > MAX_LISTED {
                return Err("its groups list more than 2,000,000 members; export only the people, with memberOf".into());
            }
            self.listed.entry(member).or_default().push(self.names.len());
        }
        self.names.push(group.dn()?.into());
        Ok(())
    }

    /// The names of her groups, and of the groups that those are in.
    pub(super) fn of(&self, person: &Entry) -> Result<BTreeSet<String>, Fault> {
        let mut waiting = person.values("memberOf")?;
        waiting.extend(person.values("isMemberOf")?);
        waiting.extend(self.listing(&Member::named(person.dn()?)));
        for uid in person.values("uid")? {
            waiting.extend(self.listing(&Member::User(uid.into())));
        }
        for id in person.values("gidNumber")? {
            waiting.extend(self.listing(&Member::PrimaryGroup(id.into())));
        }
        let mut seen = BTreeSet::new();
        while let Some(group) = waiting.pop() {
            if seen.insert(group) {
                waiting.extend(self.listing(&Member::named(group)));
            }
            if seen.len() > MAX_GROUPS {
                return Err(format!(
                    "line {}: this person is in more than 2,000 groups",
                    person.line
                )
                .into());
            }
        }
        let mut names = BTreeSet::from_iter(seen.into_iter().map(short_name));
        for attribute in ["eduPersonAffiliation", "eduPersonPrimaryAffiliation"] {
            names.extend(person.values(attribute)?.into_iter().map(str::to_lowercase));
        }
        Ok(names)
    }

    fn listing<'a>(&'a self, member: &Member) -> impl Iterator<Item = &'a str> + use<'a> {
        self.listed.get(member).into_iter().flatten().map(|at| self.names[*at].as_str())
    }
}

impl Member {
    fn named(dn: &str) -> Self {
        // A uniqueMember may end in a bit string (RFC 4517 3.3.21).
        let dn = dn.rsplit_once("#'").filter(|_| dn.ends_with("'B")).map_or(dn, |(dn, _)| dn);
        Self::Named(parts(dn).join("\0"))
    }
}

/// `cn=Staff,ou=Groups,dc=example` is `staff`.
pub(super) fn short_name(dn: &str) -> String {
    let mut parts = parts(dn);
    parts.swap_remove(usize::from(parts.len() > 1))
}

/// The types and values of a distinguished name (RFC 4514), unescaped and in lower case. There is
/// at least one.
fn parts(dn: &str) -> Vec<String> {
    let finish = |part: &[u8]| String::from_utf8_lossy(part).trim().to_lowercase();
    let mut parts = Vec::new();
    let mut part = Vec::new();
    let mut rest = dn.as_bytes();
    while let [byte, after @ ..] = rest {
        rest = after;
        let is_in_type = parts.len() % 2 == 0;
        match (byte, after) {
            (b'\\', [high, low, after @ ..])
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                let digit = |hex: &u8| char::from(*hex).to_digit(16).unwrap_or_default() as u8;
                part.push(digit(high) * 16 + digit(low));
                rest = after;
            }
            (b'\\', [escaped, after @ ..]) => {
                part.push(*escaped);
                rest = after;
            }
            (b'=', _) if is_in_type => parts.push(finish(&std::mem::take(&mut part))),
            (b',' | b'+', _) if !is_in_type => parts.push(finish(&std::mem::take(&mut part))),
            _ => part.push(*byte),
        }
    }
    parts.push(finish(&part));
    parts
}
