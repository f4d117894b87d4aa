//! How a merchant has the issuer beside it admit a buyer, without reaching into its tables.

pub(crate) use crate::issuer::Granter;
