//! The refusal that most of the authority's parts give.

use obol_protocol::refusal::{Code, Refusal};

pub(super) fn forbidden(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(Code::Forbidden, why)
}
