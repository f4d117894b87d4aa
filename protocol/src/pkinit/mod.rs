//! The KDC's side of PKINIT with Diffie-Hellman (RFC 4556), and its key derivation (RFC 8636).

mod agreement;
mod cms;
mod error;
mod kdf;
mod reply;
mod request;

pub(crate) use error::KdcError;
pub(crate) use request::{AsRequest, AuthPack};
