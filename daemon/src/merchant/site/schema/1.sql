-- A code or a pass is stored under its digest, so a copy of the database opens nothing.
CREATE TABLE site_codes (
    digest TEXT PRIMARY KEY,
    holder TEXT NOT NULL,
    expires BIGINT NOT NULL,
    record TEXT NOT NULL
);
CREATE INDEX site_codes_by_holder ON site_codes (holder, expires);
CREATE INDEX site_codes_by_expiry ON site_codes (expires);

CREATE TABLE site_passes (
    digest TEXT PRIMARY KEY,
    holder TEXT NOT NULL,
    issued BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    record TEXT NOT NULL
);
CREATE INDEX site_passes_by_holder ON site_passes (holder, issued);
CREATE INDEX site_passes_by_expiry ON site_passes (expires);

-- `digest` is that of the buyer and the item.
CREATE TABLE site_entitlements (
    buyer TEXT NOT NULL,
    order_id TEXT NOT NULL,
    item TEXT NOT NULL,
    digest TEXT NOT NULL,
    PRIMARY KEY (buyer, order_id)
);
CREATE INDEX site_entitlements_by_digest ON site_entitlements (digest);

-- The passes and entitlements that lately changed or ended, which every node must forget.
CREATE TABLE site_changes (
    number BIGINT PRIMARY KEY,
    digest TEXT NOT NULL,
    time BIGINT NOT NULL
);
