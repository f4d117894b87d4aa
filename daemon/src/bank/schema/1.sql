CREATE TABLE bank_settings (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- Amounts are millionths. The balances sum to zero.
CREATE TABLE accounts (
    name TEXT PRIMARY KEY,
    balance BIGINT NOT NULL,
    lowest BIGINT NOT NULL,
    frozen BIGINT NOT NULL DEFAULT 0,
    pin_above BIGINT,
    CHECK (balance >= lowest)
);

-- This limit bounds all the money in the bank, so no balance can overflow.
INSERT INTO accounts (name, balance, lowest) VALUES ('(cash)', 0, -1000000000000000000), ('(fees)', 0, 0);

-- `spent` is what has counted against the cap from `since` on.
CREATE TABLE holders (
    holder TEXT NOT NULL,
    account TEXT NOT NULL REFERENCES accounts (name),
    cap BIGINT,
    period TEXT,
    spent BIGINT NOT NULL DEFAULT 0,
    since BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (holder, account)
);

-- The takings that cannot leave an account before each hour.
CREATE TABLE holds (
    account TEXT NOT NULL REFERENCES accounts (name),
    ends BIGINT NOT NULL,
    amount BIGINT NOT NULL CHECK (amount >= 0),
    PRIMARY KEY (account, ends)
);

-- The people who have had their self-service account, and what it began with.
CREATE TABLE welcomes (
    holder TEXT PRIMARY KEY,
    account TEXT NOT NULL REFERENCES accounts (name),
    amount BIGINT NOT NULL
);

-- One row is both entries of a transfer. Rows are never changed or deleted.
-- A fee or a refund names the transfer of its purchase in `sale`.
CREATE TABLE transfers (
    number BIGINT PRIMARY KEY,
    time BIGINT NOT NULL,
    kind TEXT NOT NULL,
    reference TEXT NOT NULL,
    debit TEXT NOT NULL REFERENCES accounts (name),
    credit TEXT NOT NULL REFERENCES accounts (name),
    amount BIGINT NOT NULL CHECK (amount > 0),
    sale BIGINT REFERENCES transfers (number)
);

CREATE INDEX transfers_by_debit ON transfers (debit, number);
CREATE INDEX transfers_by_credit ON transfers (credit, number);
CREATE UNIQUE INDEX deposits_by_reference ON transfers (reference) WHERE kind = 'deposit';
CREATE UNIQUE INDEX refunds_by_reference ON transfers (debit, reference) WHERE kind = 'refund';
CREATE UNIQUE INDEX payouts_by_reference ON transfers (reference, debit) WHERE kind = 'payout';
CREATE INDEX transfers_by_sale ON transfers (sale) WHERE sale IS NOT NULL;

CREATE TABLE vouchers (
    digest TEXT PRIMARY KEY,
    amount BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    transfer BIGINT UNIQUE REFERENCES transfers (number)
);

-- The key gives each order one outcome. Rows are never changed or deleted.
CREATE TABLE orders (
    merchant TEXT NOT NULL,
    buyer TEXT NOT NULL,
    id TEXT NOT NULL,
    outcome TEXT NOT NULL,
    reason TEXT,
    time BIGINT NOT NULL,
    account TEXT,
    memo TEXT,
    transfer BIGINT REFERENCES transfers (number),
    goods_key TEXT,
    signed_order TEXT NOT NULL,
    endorsement TEXT,
    held_until BIGINT,
    PRIMARY KEY (merchant, id, buyer),
    CHECK ((outcome = 'paid') = (goods_key IS NOT NULL))
);

CREATE INDEX orders_by_transfer ON orders (transfer);

-- How many declined and cancelled orders are kept on each name's word, from `day` on.
-- No order of hers that expires by `closed_through` is paid, unless it has been already.
CREATE TABLE unpaid (
    name TEXT PRIMARY KEY,
    day BIGINT NOT NULL,
    kept BIGINT NOT NULL,
    closed_through BIGINT
);

-- `state` is uploading, and then for good refunded or evidence.
CREATE TABLE disputes (
    purchase BIGINT PRIMARY KEY REFERENCES transfers (number),
    uploader TEXT NOT NULL,
    state TEXT NOT NULL,
    size BIGINT NOT NULL,
    began BIGINT NOT NULL
);

CREATE INDEX uploads ON disputes (began) WHERE state = 'uploading';

-- The seed of the key that a holder's proofs for an account are encrypted to.
CREATE TABLE device_recipients (
    account TEXT NOT NULL REFERENCES accounts (name),
    holder TEXT NOT NULL,
    seed TEXT NOT NULL,
    PRIMARY KEY (account, holder)
);

-- `proposed` is the machine as it now seems, while that awaits an operator.
CREATE TABLE devices (
    id TEXT PRIMARY KEY,
    account TEXT NOT NULL REFERENCES accounts (name),
    holder TEXT NOT NULL,
    label TEXT NOT NULL,
    state TEXT NOT NULL,
    verifier TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    proposed TEXT,
    wrong_pins BIGINT NOT NULL DEFAULT 0,
    reenrolments BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX devices_by_account ON devices (account, holder);

CREATE TABLE device_events (
    device TEXT NOT NULL REFERENCES devices (id),
    number BIGINT NOT NULL,
    time BIGINT NOT NULL,
    event TEXT NOT NULL,
    PRIMARY KEY (device, number)
);
