//! Each law, on its seeds and on random changes to them.

use std::panic::catch_unwind;

use fastrand::Rng;

use crate::laws::edit::{EDIT_BYTES, edited};
use crate::laws::{files, framing, goods, kerberos, kinit, messages, signed, text, urls, words};

/// What means something to some parser, and random bytes would seldom spell.
const TOKENS: &str = "/ // . .. %2e %2F %5c %00 % ? # : @ ; , + - \\ \" [ ] { } 0 9 1e9 null \
    99999999999999999999 http https: :// :80 ;CR_P ;CR_A ,MID= \r \n \0 \u{202e} \u{feff} İ K ß ．";

#[test]
fn amounts_names_and_vouchers_have_one_spelling() {
    holds(words::check, words::seeds(), 300, change_text);
}

#[test]
fn links_keep_their_meaning_and_paths_stay_inside() {
    holds(urls::check, urls::seeds(), 300, change_text);
}

#[test]
fn text_reads_the_same_however_it_is_saved() {
    holds(text::check, text::seeds(), 50, change_text);
}

#[test]
fn every_message_reads_back_the_same() {
    holds(messages::check, messages::seeds(), 150, change_text);
}

#[test]
fn what_is_read_from_a_key_or_certificate_file_can_be_used() {
    holds(files::check, files::seeds(), 150, change_text);
}

#[test]
fn no_changed_signed_object_or_token_is_accepted() {
    holds(signed::check, signed::seeds(), 150, add_edits);
}

#[test]
fn no_changed_ticket_call_or_reply_means_anything_else() {
    holds(framing::check, framing::seeds(), 100, add_edits);
}

#[test]
fn no_pkinit_request_earns_any_ticket_but_its_signers() {
    holds(kinit::check, kinit::seeds(), 150, add_edits);
}

#[test]
fn changed_kerberos_files_and_tokens_are_refused_or_keep_their_meaning() {
    holds(kerberos::check, kerberos::seeds(), 200, add_edits);
}

#[test]
fn changed_goods_never_open() {
    holds(goods::check, goods::seeds(), 100, add_edits);
}

fn holds(
    check: fn(&[u8]) -> bool,
    seeds: Vec<Vec<u8>>,
    rounds: usize,
    change: fn(&[u8], &mut Rng) -> Vec<u8>,
) {
    let mut random = Rng::with_seed(5);
    let mut refused = 0;
    for seed in seeds {
        assert!(check(&seed), "the seed b\"{}\" is refused", seed.escape_ascii());
        for _ in 0..rounds {
            let input = change(&seed, &mut random);
            let accepted = catch_unwind(|| check(&input))
                .unwrap_or_else(|_| panic!("b\"{}\" breaks the law", input.escape_ascii()));
            refused += usize::from(!accepted);
        }
    }
    assert!(refused > 0, "no change was refused");
}

fn add_edits(seed: &[u8], random: &mut Rng) -> Vec<u8> {
    let edits = random.choice([1, 1, 1, 2, 3]).unwrap();
    seed.iter().copied().chain((0..edits * EDIT_BYTES).map(|_| random.u8(..))).collect()
}

fn change_text(seed: &[u8], random: &mut Rng) -> Vec<u8> {
    if random.bool() {
        return edited(seed, &add_edits(&[], random));
    }
    let tokens: Vec<_> = TOKENS.split(' ').collect();
    let mut changed = seed.to_vec();
    for _ in 0..random.usize(1..=3) {
        let at = random.usize(..=changed.len());
        changed.splice(at..at, random.choice(&tokens).unwrap().bytes());
    }
    changed
}
