//! Settings that work, but probably not as their author meant: above all, offers that give away goods
//! that were meant for sale.

use obol_protocol::offer::Offer;

use super::setup::{GoodsLocation, Setup};
use crate::Config;
use crate::config::DisputesConfig;

/// How many of a folder's files are compared with the offers.
const MAX_FILES: usize = 200_000;

/// What the configuration alone shows.
pub(crate) fn about_settings(setup: &Setup) -> Vec<String> {
    let mut warnings = Vec::new();
    for (position, offer) in priced_offers(setup) {
        let path = &offer.path;
        if let Some(why) = path.doubt() {
            warnings.push(format!("the offer for \"{path}\" may miss its goods: {why}"));
        }
        let Some(example) = path.example() else { continue };
        if let Some(public) = public_offer_for(setup, &example)
            && setup.catalogue.position_of(&example) < Some(position)
        {
            warnings.push(format!(
                "the offer for \"{path}\" comes after the public \"{}\", which gives its goods away; \
                 put it first",
                public.path
            ));
        } else if let Some(folder) = folder_named_by(offer, &example)
            && let Some(below) = setup.catalogue.position_of(&format!("{folder}example"))
            && below > position
            && let Some(loss) = loss(offer, &setup.catalogue.offers()[below])
        {
            let written = path.as_str().trim_end_matches('/');
            warnings.push(format!(
                "the offer for \"{path}\" covers that page alone, and what lies below it is {loss}; \
                 to sell it all, write \"{written}/**\""
            ));
        }
        if let Some(bundle) = &offer.bundle
            && let Some(folder) = bundle.pattern().example()
            && bundle.prefix_of(&example).is_none()
            && !path.matches(&format!("{folder}{}", example.rsplit('/').next().unwrap_or("")))
        {
            warnings.push(format!(
                "the offer for \"{path}\" covers nothing in its bundle \"{}\"",
                bundle.pattern()
            ));
        }
    }
    warnings.extend(about_site(setup));
    warnings
}

/// What comparing the offers with the folder's files shows. It reads the whole folder.
pub(crate) fn about_files(setup: &Setup) -> Vec<String> {
    let GoodsLocation::Folder(folder) = &setup.location else { return Vec::new() };
    let offers = setup.catalogue.offers();
    let files = folder.list(MAX_FILES);
    let mut is_used = vec![false; offers.len()];
    let mut public_files = Vec::new();
    for file in &files {
        if let Some(position) = setup.catalogue.position_of(file) {
            is_used[position] = true;
            public_files.extend(offers[position].public.then_some((position, file)));
        }
    }
    let mut warnings = Vec::new();
    for (position, Offer { path, .. }) in priced_offers(setup) {
        let mut later = public_files.iter().filter(|(public, _)| *public > position);
        let Some((_, first)) = later.clone().next() else { continue };
        if let Some((_, file)) = later.find(|(_, file)| is_near_miss(&offers[position], file)) {
            warnings.push(format!("the offer for \"{path}\" just misses {file}, which is public"));
        } else if !is_used[position] && files.len() < MAX_FILES {
            warnings.push(format!(
                "the offer for \"{path}\" matches no file, and a later offer makes files such as \
                 {first} public"
            ));
        }
    }
    warnings
}

/// Priced files that are too large for their buyers to dispute. It reads the whole folder, and
/// does not ask the bank.
pub(crate) fn about_large_goods(setup: &Setup, config: &Config) -> Option<String> {
    let GoodsLocation::Folder(folder) = &setup.location else { return None };
    let own_bank = config.bank.as_ref().filter(|_| config.url.name() == setup.settings.bank.name());
    let (limit, whose) = match own_bank {
        Some(bank) => (bank.disputes.max_upload_bytes, "the bank's"),
        None => (DisputesConfig::default().max_upload_bytes, "a bank's default"),
    };
    let is_priced = |file: &str| {
        let position = setup.catalogue.position_of(file);
        position.is_some_and(|at| !setup.catalogue.offers()[at].list_price.is_zero())
    };
    let mut large = folder
        .list(MAX_FILES)
        .into_iter()
        .filter(|file| is_priced(file) && folder.size_bytes(file).is_some_and(|size| size > limit));
    let first = large.next()?;
    let files = match large.count() {
        0 => format!("the priced file {first} is"),
        others => format!("{} priced files, such as {first}, are", others + 1),
    };
    Some(format!(
        "{files} over {limit} bytes ({whose} max_upload_bytes), and a buyer cannot dispute \
         goods that large; sell them in parts, or have the bank raise its limit"
    ))
}

fn about_site(setup: &Setup) -> Vec<String> {
    let Some(site) = &setup.settings.site else { return Vec::new() };
    let mut warnings = Vec::new();
    if !setup.can_give_passes() {
        warnings.push("passes are given only over HTTPS or on loopback; make url https".into());
    }
    if let Some(logo) = &site.logo
        && public_offer_for(setup, logo.path()).is_none()
    {
        warnings.push(format!("the logo {logo} is not public, so the paywall cannot show it"));
    }
    warnings
}

fn priced_offers(setup: &Setup) -> impl Iterator<Item = (usize, &Offer)> {
    setup.catalogue.offers().iter().enumerate().filter(|(_, offer)| !offer.public)
}

fn public_offer_for<'a>(setup: &'a Setup, path: &str) -> Option<&'a Offer> {
    let offer = &setup.catalogue.offers()[setup.catalogue.position_of(path)?];
    offer.public.then_some(offer)
}

/// The folder that a pattern may have been meant for, if it ends in a slash or in a bare name.
fn folder_named_by(offer: &Offer, example: &str) -> Option<String> {
    let name = example.rsplit('/').next()?;
    let is_bare = !name.contains('.') && !offer.path.as_str().contains('*');
    let is_page = offer.can_be_owned() && is_bare;
    (example != "/" && (name.is_empty() || is_page))
        .then(|| format!("{}/", example.trim_end_matches('/')))
}

/// How goods that were meant for one offer fare under another.
fn loss(meant: &Offer, other: &Offer) -> Option<&'static str> {
    if other.public {
        return Some("public");
    }
    (other.list_price < meant.list_price).then_some("cheaper")
}

/// Whether the offer would cover the file but for letter case, or if the file lay one folder higher.
fn is_near_miss(offer: &Offer, file: &str) -> bool {
    let (folder, name) = file.rsplit_once('/').unwrap_or_default();
    let higher = folder.rsplit_once('/').map(|(parent, _)| format!("{parent}/{name}"));
    let has_wildcard = offer.path.as_str().contains('*');
    offer.path.matches_laxly(file)
        || has_wildcard && higher.is_some_and(|higher| offer.path.matches(&higher))
}
