//! What a merchant honours, matched here.
