//! The call that takes the buyer's order to the merchant (step 5), and brings her receipt (step 8).

use serde::{Deserialize, Serialize};

use super::Decision;
use crate::call::Call;
use crate::encoding::Blob;
use crate::jws::Jws;

/// Step 5, whose reply is step 8.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PayRequest {
    /// The signed order.
    pub order: Jws,
    /// The token that ended the delivery.
    pub token: Blob,
}

impl Call for PayRequest {
    const OPERATION: &'static str = "merchant.pay";
    type Reply = Decision;
}
