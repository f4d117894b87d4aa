//! Money that comes in by card.

/// Each query finds the transfers that have the fault beside it.
pub(super) const CAUSES: &[(&str, &str)] = &[];
