-- Where each account's payouts go.
CREATE TABLE payees (
    account TEXT PRIMARY KEY REFERENCES accounts (name),
    name TEXT NOT NULL,
    iban TEXT NOT NULL,
    bic TEXT
);

-- Where a transfer came back from. `iban` is empty if the account had no payee.
CREATE TABLE stopped_payees (
    account TEXT NOT NULL REFERENCES accounts (name),
    iban TEXT NOT NULL,
    PRIMARY KEY (account, iban)
);

-- The real transfer for a transfer of the kind payout, with its payee as that was then. Payouts
-- from before this table have no row. `end_to_end_id` is OBOL and 24 hexadecimal digits, in
-- capitals. `run` is empty while a withdrawal waits. `returned` is the transfer that undid it.
CREATE TABLE payouts (
    transfer BIGINT PRIMARY KEY REFERENCES transfers (number),
    end_to_end_id TEXT NOT NULL UNIQUE,
    amount BIGINT NOT NULL,
    name TEXT,
    iban TEXT,
    bic TEXT,
    run TEXT,
    run_time BIGINT,
    returned BIGINT UNIQUE REFERENCES transfers (number)
);

CREATE INDEX payouts_by_run ON payouts (run);

-- The runs that have a file, with the bank's own real account as that was then. A statement that
-- shows a run as one entry names it by `message_id`.
CREATE TABLE payout_files (
    run TEXT PRIMARY KEY,
    message_id TEXT NOT NULL UNIQUE,
    time BIGINT NOT NULL,
    name TEXT NOT NULL,
    iban TEXT NOT NULL,
    bic TEXT
);

-- `signed` is her request, as proof of where she asked for the money to go.
CREATE TABLE withdrawals (
    holder TEXT NOT NULL,
    id TEXT NOT NULL,
    account TEXT NOT NULL REFERENCES accounts (name),
    amount BIGINT NOT NULL,
    iban TEXT NOT NULL,
    signed TEXT NOT NULL,
    transfer BIGINT NOT NULL UNIQUE REFERENCES transfers (number),
    PRIMARY KEY (holder, id)
);

-- A cancelled voucher is also made to expire, for a bank that does not read this table.
CREATE TABLE cancelled_vouchers (
    digest TEXT PRIMARY KEY REFERENCES vouchers (digest),
    time BIGINT NOT NULL
);
