-- `kept` is the private key, encrypted. `account` is present once the passport is bound to its owner.
CREATE TABLE passports (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    kept TEXT NOT NULL,
    account TEXT,
    fields TEXT NOT NULL,
    added TEXT NOT NULL,
    expires BIGINT NOT NULL,
    reissues BIGINT NOT NULL,
    is_revoked BIGINT NOT NULL
);
CREATE INDEX passports_by_owner ON passports (owner);

-- `machine` is present when the key came from one, or went to one.
CREATE TABLE passport_events (
    passport TEXT NOT NULL REFERENCES passports (id),
    number BIGINT NOT NULL,
    time BIGINT NOT NULL,
    event TEXT NOT NULL,
    machine TEXT,
    PRIMARY KEY (passport, number)
);
