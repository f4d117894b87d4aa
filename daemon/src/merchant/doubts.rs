//! Offers that would give goods away which their author meant to sell.

use obol_protocol::offer::Offer;

use super::stock::{Plan, Stock};

/// How many of a folder's files are compared with the offers.
const MAX_FILES: usize = 200_000;

impl Plan {
    /// What the configuration alone shows.
    pub(crate) fn doubts(&self) -> Vec<String> {
        let mut doubts = Vec::new();
        for (position, offer) in self.priced_offers() {
            let path = &offer.path;
            if let Some(why) = path.doubt() {
                doubts.push(format!("the offer for \"{path}\" may miss its goods: {why}"));
            }
            let Some(example) = path.example() else { continue };
            if let Some(public) = self.public_offer_for(&example)
                && self.catalogue.position_of(&example) < Some(position)
            {
                doubts.push(format!(
                    "the offer for \"{path}\" comes after the public \"{}\", which gives its goods away; \
                     put it first",
                    public.path
                ));
            } else if let Some(folder) = folder_named_by(offer, &example)
                && let Some(below) = self.catalogue.position_of(&format!("{folder}example"))
                && below > position
                && let Some(loss) = loss(offer, &self.catalogue.offers()[below])
            {
                let written = path.as_str().trim_end_matches('/');
                doubts.push(format!(
                    "the offer for \"{path}\" covers that page alone, and what lies below it is {loss}; \
                     to sell it all, write \"{written}/**\""
                ));
            }
            if let Some(bundle) = &offer.bundle
                && let Some(folder) = bundle.pattern().example()
                && bundle.prefix_of(&example).is_none()
                && !path.matches(&format!("{folder}{}", example.rsplit('/').next().unwrap_or("")))
            {
                doubts.push(format!(
                    "the offer for \"{path}\" covers nothing in its bundle \"{}\"",
                    bundle.pattern()
                ));
            }
        }
        doubts.extend(self.doubts_about_site());
        doubts
    }

    /// What comparing the offers with the folder's files shows. It reads the whole folder.
    pub(crate) fn doubts_about_files(&self) -> Vec<String> {
        let Stock::Folder(folder) = &self.stock else { return Vec::new() };
        let offers = self.catalogue.offers();
        let files = folder.list(MAX_FILES);
        let mut is_used = vec![false; offers.len()];
        let mut public_files = Vec::new();
        for file in &files {
            if let Some(position) = self.catalogue.position_of(file) {
                is_used[position] = true;
                public_files.extend(offers[position].public.then_some((position, file)));
            }
        }
        let mut doubts = Vec::new();
        for (position, Offer { path, .. }) in self.priced_offers() {
            let mut later = public_files.iter().filter(|(public, _)| *public > position);
            let Some((_, first)) = later.clone().next() else { continue };
            if let Some((_, file)) = later.find(|(_, file)| is_near_miss(&offers[position], file)) {
                doubts
                    .push(format!("the offer for \"{path}\" just misses {file}, which is public"));
            } else if !is_used[position] && files.len() < MAX_FILES {
                doubts.push(format!(
                    "the offer for \"{path}\" matches no file, and a later offer makes files such as \
                     {first} public"
                ));
            }
        }
        doubts
    }

    fn doubts_about_site(&self) -> Vec<String> {
        let Some(site) = &self.settings.site else { return Vec::new() };
        let mut doubts = Vec::new();
        if !self.can_give_passes() {
            doubts.push("passes are given only over HTTPS or on loopback; make url https".into());
        }
        if let Some(logo) = &site.logo
            && self.public_offer_for(logo.path()).is_none()
        {
            doubts.push(format!("the logo {logo} is not public, so the paywall cannot show it"));
        }
        doubts
    }

    fn priced_offers(&self) -> impl Iterator<Item = (usize, &Offer)> {
        self.catalogue.offers().iter().enumerate().filter(|(_, offer)| !offer.public)
    }

    fn public_offer_for(&self, path: &str) -> Option<&Offer> {
        let offer = &self.catalogue.offers()[self.catalogue.position_of(path)?];
        offer.public.then_some(offer)
    }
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
