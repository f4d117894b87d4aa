//! Folders that are each sold as one item.

use serde::Deserialize;

use super::PathPattern;
use crate::encoding::Invalid;

/// An offer's `bundle`: a pattern for the folders that are each sold whole.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "PathPattern")]
pub struct Bundle {
    folders: PathPattern,
    slashes: usize,
}

impl Bundle {
    /// The start of a decoded path that names its bundle, with the final slash.
    pub fn prefix_of<'a>(&self, path: &'a str) -> Option<&'a str> {
        let (last_slash, _) = path.match_indices('/').nth(self.slashes - 1)?;
        Some(&path[..=last_slash]).filter(|prefix| self.folders.matches(prefix))
    }

    /// The pattern.
    pub fn pattern(&self) -> &PathPattern {
        &self.folders
    }
}

impl TryFrom<PathPattern> for Bundle {
    type Error = Invalid;

    fn try_from(folders: PathPattern) -> Result<Self, Invalid> {
        let written = folders.as_str();
        let mut choices = written.split('{').skip(1).filter_map(|rest| rest.split('}').next());
        if !written.ends_with('/') || written.contains("**") || choices.any(|c| c.contains('/')) {
            let why = "write whole folders and end with a slash, as in /films/*/";
            return Err(Invalid::value(written, "a bundle", why));
        }
        Ok(Self { slashes: written.matches('/').count(), folders })
    }
}
