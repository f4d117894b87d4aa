//! LDIF, in which directories export their entries.
