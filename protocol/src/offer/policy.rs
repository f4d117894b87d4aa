//! A merchant's policy for one product, published so that a wallet can match it at home.
//!
//! Each page holds a DCQL query (OpenID4VP 1.0 section 6), with one credential query for each rule.
//! What DCQL has no words for is in properties of Obol's own, which other readers ignore.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::index::RuleIndex;
use super::rule::MAX_CLAIMS;
use super::{
    Benefit, Charge, Combine, Condition, Discount, GroupNames, GroupPatterns, Issuers, MemberRule,
    Offer,
};
use crate::address::Product;
use crate::call::Call;
use crate::encoding::{Invalid, from_base64url, to_base64url, to_json};
use crate::money::Money;
use crate::name::{CredentialType, Group, ServerName};
use crate::trust::Certificate;

/// Half of the default limit on a message.
const PAGE_BYTES: usize = 128 << 10;
/// A rule with more issuers than this is published in parts.
const ISSUERS_PER_QUERY: usize = 256;
const FORMAT: &str = "obol+sd-jwt";
const BY_URL: &str = "obol_issuer";
const BY_CA: &str = "obol_ca";

/// Asks for the policy. It says nothing of what the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyRequest {
    /// The product whose offer it describes.
    pub product: Product,
    /// Which page, from zero.
    pub page: usize,
}

impl Call for PolicyRequest {
    const OPERATION: &'static str = "merchant.policy";
    type Reply = PolicyPage;
}

/// One page of an offer's rules. The floor for bids is not among them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyPage {
    /// Whether another page follows.
    pub more: bool,
    list_price: Money,
    combine: Combine,
    members_only: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dcql_query: Option<Query>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    groups: BTreeMap<ServerName, BTreeMap<Group, GroupPatterns>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Query {
    credentials: Vec<CredentialQuery>,
    #[serde(default)]
    credential_sets: Vec<CredentialSet>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct CredentialSet {
    options: Vec<[String; 1]>,
    required: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct CredentialQuery {
    id: String,
    format: String,
    meta: Meta,
    #[serde(default)]
    require_cryptographic_holder_binding: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    trusted_authorities: Vec<TrustedAuthorities>,
    claims: Vec<ClaimQuery>,
    rule: usize,
    off: Money,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Meta {
    vct_values: Vec<CredentialType>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct TrustedAuthorities {
    #[serde(rename = "type")]
    kind: String,
    values: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct ClaimQuery {
    path: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    values: Option<Vec<String>>,
    /// A pattern or a range.
    #[serde(default, rename = "where", skip_serializing_if = "Option::is_none")]
    condition: Option<Condition>,
}

impl Offer {
    /// The rules as they are published: at least one page, each of which fits in a message.
    pub fn publish(&self) -> Vec<PolicyPage> {
        let Self { list_price, combine, members_only, .. } = *self;
        let blank = PolicyPage {
            more: false,
            list_price,
            combine,
            members_only,
            dcql_query: None,
            groups: BTreeMap::new(),
        };
        let mut pages = vec![blank.clone()];
        let mut bytes = 0;
        let mut make_room = |pages: &mut Vec<PolicyPage>, size: usize| {
            if bytes + size > PAGE_BYTES {
                pages.iter_mut().for_each(|page| page.more = true);
                pages.push(blank.clone());
                bytes = 0;
            }
            bytes += size;
            pages.len() - 1
        };
        for credential in (0..self.members.len()).flat_map(|number| self.queries(number)) {
            let at = make_room(&mut pages, to_json(&credential).len() + credential.id.len() + 8);
            let set = CredentialSet { options: Vec::new(), required: members_only };
            let query = pages[at]
                .dcql_query
                .get_or_insert(Query { credentials: Vec::new(), credential_sets: vec![set] });
            query.credential_sets[0].options.push([credential.id.clone()]);
            query.credentials.push(credential);
        }
        for mapping @ (issuer, names) in &self.group_names.0 {
            let at = make_room(&mut pages, to_json(&mapping).len());
            pages[at].groups.insert(issuer.clone(), names.clone());
        }
        pages
    }

    /// The offer that published pages describe, as far as a buyer can know it.
    pub fn from_published(pages: Vec<PolicyPage>) -> Result<Self, Invalid> {
        let PolicyPage { list_price, combine, members_only, .. } =
            *pages.first().ok_or_else(|| Invalid::new("nothing was published"))?;
        let mut rules = BTreeMap::<_, MemberRule>::new();
        let mut group_names = GroupNames::default();
        for page in pages {
            group_names.0.extend(page.groups);
            for query in page.dcql_query.unwrap_or_default().credentials {
                let number = query.rule;
                let id = query.id.clone();
                let part = query
                    .into_rule(list_price)
                    .map_err(|cause| Invalid::value(&id, "a valid query", cause))?;
                match rules.get_mut(&number) {
                    Some(begun) => join(begun, part).ok_or_else(|| {
                        Invalid::value(&id, "a valid query", "it differs from the rest of its rule")
                    })?,
                    None => drop(rules.insert(number, part)),
                }
            }
        }
        let members: Vec<_> = rules.into_values().collect();
        Ok(Self {
            bundle: None,
            query: None,
            path: "/**".parse()?,
            methods: BTreeSet::new(),
            public: false,
            list_price,
            floor: None,
            description: None,
            combine,
            members_only,
            charge: Charge::Once,
            receipt: false,
            view_only: false,
            grant: None,
            upstream_grants: BTreeSet::new(),
            index: RuleIndex::of(&members),
            members,
            group_names: Arc::new(group_names),
        })
    }

    /// Those for issuers come first, and then that for her own word.
    fn queries(&self, number: usize) -> Vec<CredentialQuery> {
        let rule = &self.members[number];
        let urls = rule
            .issuers
            .named()
            .chunks(ISSUERS_PER_QUERY)
            .map(|urls| (BY_URL, urls.iter().map(|url| url.short()).collect()));
        let cas: Vec<_> =
            rule.issuers.authorities().iter().map(|ca| to_base64url(ca.der())).collect();
        let issuers = urls.chain((!cas.is_empty()).then_some((BY_CA, cas)));
        let issuers =
            issuers.map(|(kind, values)| Some(TrustedAuthorities { kind: kind.into(), values }));
        let query = |(part, issuers): (usize, Option<TrustedAuthorities>)| {
            let group = Condition::one_of(rule.groups.patterns().into());
            let group = issuers.is_some().then(|| ClaimQuery::new(&["group"], Some(&group)));
            let detail = rule
                .claims
                .iter()
                .map(|name| ClaimQuery::new(&["detail", name.as_str()], rule.conditions.get(name)));
            CredentialQuery {
                id: format!("{number}-{part}"),
                format: FORMAT.into(),
                meta: Meta {
                    vct_values: if issuers.is_some() {
                        rule.types.clone()
                    } else {
                        vec![CredentialType::PERSONAL]
                    },
                },
                require_cryptographic_holder_binding: false,
                trusted_authorities: issuers.into_iter().collect(),
                claims: group.into_iter().chain(detail).collect(),
                rule: number,
                off: rule.reduction(self.list_price),
            }
        };
        issuers.chain(rule.self_asserted.then_some(None)).enumerate().map(query).collect()
    }
}

impl ClaimQuery {
    fn new(path: &[&str], condition: Option<&Condition>) -> Self {
        let values = condition
            .and_then(Condition::patterns)
            .filter(|patterns| patterns.iter().all(|pattern| !pattern.contains('*')));
        let path = path.iter().copied().map(String::from).collect();
        Self {
            path,
            values: values.map(Vec::from),
            condition: condition.filter(|_| values.is_none()).cloned(),
        }
    }
}

impl CredentialQuery {
    fn into_rule(self, list_price: Money) -> Result<MemberRule, Invalid> {
        let types = self.meta.vct_values;
        let refuse = |why: &str| Err(Invalid::new(why));
        if self.format != FORMAT
            || self.require_cryptographic_holder_binding
            || self.off > list_price
        {
            return refuse("it asks for another format, or takes off more than the price");
        }
        let self_asserted = types == [CredentialType::PERSONAL];
        let issuers = match self.trusted_authorities.as_slice() {
            [] if self_asserted => Issuers::Named(Vec::new()),
            _ if types.is_empty() || types.contains(&CredentialType::PERSONAL) => {
                return refuse("its types do not fit its issuers");
            }
            [TrustedAuthorities { kind, values }] if kind == BY_URL && !values.is_empty() => {
                Issuers::Named(values.iter().map(|url| url.parse()).collect::<Result<_, _>>()?)
            }
            [TrustedAuthorities { kind, values }] if kind == BY_CA && !values.is_empty() => {
                let read = |der: &String| {
                    let authority = Certificate::from_der(from_base64url(der)?);
                    authority.key_id().map(|_| authority)
                };
                Issuers::Under {
                    file: String::new(),
                    authorities: values.iter().map(read).collect::<Result<_, _>>()?,
                }
            }
            _ => return refuse("it does not say whose word it takes"),
        };
        let groups = GroupPatterns::any();
        let benefit = Some(Benefit::Discount(Discount::Amount(self.off)));
        let mut rule = MemberRule {
            groups,
            issuers,
            types,
            self_asserted,
            claims: Default::default(),
            conditions: Default::default(),
            benefit,
        };
        for ClaimQuery { path, values, condition } in self.claims {
            let condition = values.map(Condition::one_of).or(condition);
            match (path.as_slice(), condition.as_ref().and_then(Condition::patterns)) {
                ([group], Some(patterns)) if group == "group" => {
                    rule.groups = GroupPatterns::new(patterns)?
                }
                ([detail, name], _) if detail == "detail" => {
                    rule.claims.insert(name.parse()?);
                    rule.conditions.extend(name.parse().ok().zip(condition));
                }
                _ => return refuse("it asks for something that no credential has"),
            }
        }
        if rule.claims.len() > MAX_CLAIMS || self_asserted && rule.claims.is_empty() {
            return refuse(
                "it must ask for at most 32 claims, and for at least one if they are her own word",
            );
        }
        Ok(rule)
    }
}

fn join(begun: &mut MemberRule, part: MemberRule) -> Option<()> {
    (begun.claims == part.claims && begun.benefit == part.benefit && !begun.self_asserted)
        .then_some(())?;
    match (&mut begun.issuers, part.issuers) {
        _ if part.self_asserted => begun.self_asserted = true,
        (Issuers::Named(begun), Issuers::Named(more)) => begun.extend(more),
        _ => return None,
    }
    Some(())
}
