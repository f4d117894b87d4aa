-- A row is stored before Stripe is asked for its `session`. `wallet_port` is 0 if no wallet's page
-- began it. `next_check` is when to ask Stripe about it, unless it is settled.
CREATE TABLE top_ups (
    id TEXT PRIMARY KEY,
    created BIGINT NOT NULL,
    account TEXT NOT NULL REFERENCES accounts (name),
    holder TEXT NOT NULL,
    amount BIGINT NOT NULL CHECK (amount > 0),
    wallet_port BIGINT NOT NULL,
    state TEXT NOT NULL,
    next_check BIGINT,
    session TEXT UNIQUE,
    url TEXT,
    payment TEXT UNIQUE,
    transfer BIGINT UNIQUE REFERENCES transfers (number),
    CHECK ((state = 'paid') = (transfer IS NOT NULL))
);

CREATE INDEX top_ups_by_holder ON top_ups (holder, created);
CREATE INDEX top_ups_by_next_check ON top_ups (next_check);

-- Refunds and disputes, by Stripe's id. One is 'taken' and perhaps later 'returned', by the transfer
-- in `returned`. It is 'void' if it had failed or been won by the time that the bank heard of it.
CREATE TABLE card_claims (
    id TEXT PRIMARY KEY,
    top_up TEXT NOT NULL REFERENCES top_ups (id),
    kind TEXT NOT NULL,
    amount BIGINT NOT NULL CHECK (amount > 0),
    state TEXT NOT NULL,
    returned BIGINT UNIQUE REFERENCES transfers (number),
    CHECK ((state = 'returned') = (returned IS NOT NULL))
);

-- Its one row says up to when Stripe's events have been read.
CREATE TABLE card_events_read (
    time BIGINT NOT NULL
);

INSERT INTO card_events_read VALUES (0);
