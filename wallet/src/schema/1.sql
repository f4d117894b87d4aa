-- A merchant is known by the name in its certificate. Columns named `record` hold JSON.

-- The merchants to which the browser may identify the owner without asking.
CREATE TABLE introductions (
    merchant TEXT PRIMARY KEY,
    url TEXT NOT NULL
) STRICT;

CREATE TABLE associations (
    merchant TEXT NOT NULL,
    issuer TEXT NOT NULL,
    group_name TEXT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (merchant, issuer, group_name)
) STRICT;

CREATE TABLE credentials (
    issuer TEXT NOT NULL,
    group_name TEXT NOT NULL,
    account TEXT NOT NULL,
    type TEXT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (issuer, group_name, account, type)
) STRICT;

CREATE TABLE cards (
    id TEXT PRIMARY KEY,
    record TEXT NOT NULL
) STRICT;

-- One row for each distinct thing shown to a merchant on a day.
CREATE TABLE disclosures (
    day INTEGER NOT NULL,
    merchant TEXT NOT NULL,
    shown TEXT NOT NULL,
    time INTEGER NOT NULL,
    PRIMARY KEY (day, merchant, shown)
) STRICT;

CREATE TABLE budgets (
    spender TEXT PRIMARY KEY,
    per_item INTEGER NOT NULL,
    per_day INTEGER NOT NULL,
    token_digest TEXT UNIQUE
) STRICT;

CREATE TABLE orders (
    number INTEGER PRIMARY KEY,
    merchant TEXT NOT NULL,
    id TEXT NOT NULL,
    state TEXT NOT NULL,
    price INTEGER NOT NULL,
    spender TEXT,
    time INTEGER NOT NULL,
    record TEXT NOT NULL,
    UNIQUE (merchant, id)
) STRICT;

CREATE INDEX open_orders ON orders (number) WHERE state = 'open';
CREATE INDEX orders_by_spender ON orders (spender, time, state, price) WHERE spender IS NOT NULL;

-- The sum of each budget's open and paid orders, by the hour since 1970 in which they were signed.
CREATE TABLE spending (
    spender TEXT NOT NULL,
    hour INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    PRIMARY KEY (spender, hour)
) STRICT, WITHOUT ROWID;

CREATE TRIGGER spend AFTER INSERT ON orders WHEN new.spender IS NOT NULL BEGIN
    INSERT INTO spending VALUES (new.spender, new.time / 3600, new.price)
    ON CONFLICT DO UPDATE SET amount = amount + new.price;
END;

CREATE TRIGGER give_back AFTER UPDATE OF state ON orders
WHEN old.state = 'open' AND new.state IN ('declined', 'cancelled') BEGIN
    UPDATE spending SET amount = amount - old.price
    WHERE spender = old.spender AND hour = old.time / 3600;
END;

-- How the bank ruled on each order that was disputed.
CREATE TABLE rulings (
    merchant TEXT NOT NULL,
    id TEXT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (merchant, id)
) STRICT;

CREATE TABLE items (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    merchant TEXT NOT NULL,
    product TEXT NOT NULL,
    is_paid INTEGER NOT NULL,
    file TEXT NOT NULL UNIQUE,
    record TEXT NOT NULL
) STRICT;

CREATE INDEX items_by_product ON items (merchant, product, is_paid);

-- Each item's key, wrapped to the passport that it names.
CREATE TABLE goods_keys (
    file TEXT PRIMARY KEY REFERENCES items (file) ON DELETE CASCADE,
    passport TEXT NOT NULL,
    sealed BLOB NOT NULL
) STRICT, WITHOUT ROWID;

-- Goods sold by the request that were paid for while nobody was waiting for them.
CREATE TABLE unclaimed (
    item TEXT PRIMARY KEY REFERENCES items (id) ON DELETE CASCADE
) STRICT, WITHOUT ROWID;

-- Single values: the secret behind her devices, and when the authority may next be tried.
CREATE TABLE facts (
    name TEXT PRIMARY KEY,
    record TEXT NOT NULL
) STRICT;

-- The accounts for which this machine has been enrolled.
CREATE TABLE devices (
    account TEXT PRIMARY KEY,
    record TEXT NOT NULL
) STRICT;
