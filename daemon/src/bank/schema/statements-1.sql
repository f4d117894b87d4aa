-- Every payment that a statement of the real account has shown. `identity` is the same for one
-- payment in every export, and `source` is the kind of export. `state` is one of:
--   deposited   money in, which `transfer` credited to `account`
--   taken_back  a reversal, which was taken from `account`
--   waiting     a clerk must decide, for the `reason` given
--   set_aside   no customer's: a clerk said so, or it and its reversal cancel out
--   paid        other money out
-- `booked` is what the ledger moved for it, in the bank's own currency.
CREATE TABLE statement_entries (
    number BIGINT PRIMARY KEY,
    identity TEXT NOT NULL UNIQUE,
    source TEXT NOT NULL,
    time BIGINT NOT NULL,
    day TEXT,
    direction TEXT NOT NULL,
    amount BIGINT NOT NULL CHECK (amount > 0),
    currency TEXT NOT NULL,
    bank_id TEXT,
    reference TEXT,
    words TEXT NOT NULL,
    party TEXT,
    state TEXT NOT NULL,
    reason TEXT,
    account TEXT REFERENCES accounts (name),
    booked BIGINT,
    transfer BIGINT REFERENCES transfers (number),
    is_undone BIGINT NOT NULL DEFAULT 0
);

CREATE INDEX entries_by_id ON statement_entries (bank_id, amount, day) WHERE bank_id IS NOT NULL;
CREATE INDEX entries_by_reference ON statement_entries (reference, amount) WHERE reference IS NOT NULL;
CREATE INDEX entries_by_account ON statement_entries (account, amount, day, source) WHERE account IS NOT NULL;
CREATE INDEX entries_by_transfer ON statement_entries (transfer) WHERE transfer IS NOT NULL;
CREATE INDEX reversible_entries ON statement_entries (account, amount) WHERE state = 'deposited' AND is_undone = 0;
CREATE INDEX waiting_entries ON statement_entries (number) WHERE state = 'waiting';

CREATE TABLE statement_sources (
    source TEXT PRIMARY KEY
);

-- The last balance that a statement gave for each real account. Its number may be unknown, and empty.
CREATE TABLE statement_balances (
    real_account TEXT PRIMARY KEY,
    day TEXT NOT NULL,
    amount BIGINT NOT NULL
);
