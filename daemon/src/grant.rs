//! How a merchant or an authority has the issuer beside it admit someone, without reaching into its
//! tables.

pub(crate) use crate::issuer::{Granter, Roster};
