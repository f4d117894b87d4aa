//! Scenarios against real processes, sockets and files. They share one binary, which links once.

// Helpers outside #[test] functions may unwrap too.
#![allow(clippy::unwrap_used, unreachable_pub)]

mod town;

mod bank;
mod cards;
mod certificates;
mod cli;
mod credentials;
mod delivery;
mod demo;
mod devices;
mod discovery;
mod enrolment;
mod inline_ciphertext;
mod invitations;
mod memberships;
mod merchant;
mod operations;
mod passports;
mod privacy;
mod proxy;
mod purchase;
mod renewal;
mod repeats;
mod rosters;
mod rust_interface;
mod simulation;
mod site;
mod stored;
mod storefront;
mod tickets;
