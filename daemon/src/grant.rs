//! How a merchant has the issuer beside it admit a buyer, without reaching into its tables.

#[derive(Clone)]
pub(crate) struct Granter;
