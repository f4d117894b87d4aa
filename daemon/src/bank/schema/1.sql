CREATE TABLE bank_settings (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- Amounts are millionths. The balances sum to zero.
CREATE TABLE accounts (
    name TEXT PRIMARY KEY,
    balance BIGINT NOT NULL,
    lowest BIGINT NOT NULL,
    CHECK (balance >= lowest)
);

-- This limit bounds all the money in the bank, so no balance can overflow.
INSERT INTO accounts VALUES ('(cash)', 0, -1000000000000000000);

CREATE TABLE holders (
    holder TEXT NOT NULL,
    account TEXT NOT NULL REFERENCES accounts (name),
    PRIMARY KEY (holder, account)
);

-- One row is both entries of a transfer. Rows are never changed or deleted.
CREATE TABLE transfers (
    number BIGINT PRIMARY KEY,
    time BIGINT NOT NULL,
    kind TEXT NOT NULL,
    reference TEXT NOT NULL,
    debit TEXT NOT NULL REFERENCES accounts (name),
    credit TEXT NOT NULL REFERENCES accounts (name),
    amount BIGINT NOT NULL CHECK (amount > 0)
);

CREATE INDEX transfers_by_debit ON transfers (debit, number);
CREATE INDEX transfers_by_credit ON transfers (credit, number);
CREATE UNIQUE INDEX deposits_by_reference ON transfers (reference) WHERE kind = 'deposit';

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
    PRIMARY KEY (merchant, buyer, id),
    CHECK ((outcome = 'paid') = (goods_key IS NOT NULL))
);

CREATE INDEX orders_by_transfer ON orders (transfer);
