//! The flags that settle what a roster file leaves open.

use obol_daemon::issuer::import::{Doubt, RosterError};

pub(crate) fn describe_roster(error: &RosterError) -> String {
    match error {
        RosterError::LooksLikeLimit { heading, column, .. } => format!(
            "{error}\n  give --column {column}={heading:?} if it is, or --claim-column {heading:?} if it is a claim"
        ),
        RosterError::Unexplained { heading, doubt } => {
            let cure = match doubt {
                Doubt::Dates => format!(
                    "give --column until={heading:?} for last days, or --start-column {heading:?} for first days\n  "
                ),
                Doubt::Start => {
                    format!("give --start-column {heading:?} to leave those rows out\n  ")
                }
                Doubt::State(_) => {
                    format!(
                        "choose the members with --where {heading:?}=VALUE or --where-not {heading:?}=VALUE\n  "
                    )
                }
                _ => String::new(),
            };
            format!(
                "{error}\n  {cure}--ignore-column {heading:?} drops the column, and --claim-column {heading:?} keeps it as a claim"
            )
        }
        RosterError::BadClaimName { .. } => {
            format!("{error}\n  rename the column, or leave it out with --skip-column")
        }
        RosterError::HasGroups => {
            format!("{error}; leave out --group, or give --ignore-column group")
        }
        RosterError::Several(errors) => {
            Vec::from_iter(errors.iter().map(describe_roster)).join("\n")
        }
        RosterError::WouldEmptyRoster => {
            "it has no members, so --replace would empty the roster".into()
        }
        RosterError::Secret { .. } | RosterError::Invalid(_) => error.to_string(),
    }
}
