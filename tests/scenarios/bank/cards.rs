//! Top-ups by card.
