//! What the cells of a column show about its meaning.
