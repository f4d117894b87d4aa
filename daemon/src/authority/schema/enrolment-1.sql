-- `id` is the enrolment's public key. `registrar` is empty for the operator.
-- Once it is used, `attempt` is the digest of the wallet's own secret, and `key_id` is what was certified.
CREATE TABLE enrolments (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    registrar TEXT NOT NULL,
    expires BIGINT NOT NULL,
    is_ready BIGINT NOT NULL DEFAULT 0,
    attributes BIGINT NOT NULL DEFAULT 0,
    attempt TEXT,
    key_id TEXT
);
CREATE INDEX enrolments_by_name ON enrolments (name);
CREATE INDEX enrolments_by_end ON enrolments (expires);

-- The provisional archive.
CREATE TABLE enrolment_rounds (
    enrolment TEXT NOT NULL REFERENCES enrolments (id) ON DELETE CASCADE,
    position BIGINT NOT NULL,
    round TEXT NOT NULL,
    PRIMARY KEY (enrolment, position)
);

-- The final archives, and the secrets that were tried for each from `guesses_since` on.
CREATE TABLE recoverable_identities (
    name TEXT PRIMARY KEY,
    key_id TEXT NOT NULL,
    archive TEXT NOT NULL,
    guesses BIGINT NOT NULL DEFAULT 0,
    guesses_since BIGINT NOT NULL DEFAULT 0
);
