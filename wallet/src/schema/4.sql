-- The issuers that she has added, each with its last answer.
CREATE TABLE issuers (
    issuer TEXT PRIMARY KEY,
    record TEXT NOT NULL
) STRICT;

-- The merchants that are shown every card of an issuer.
CREATE TABLE issuer_associations (
    merchant TEXT NOT NULL,
    issuer TEXT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (merchant, issuer)
) STRICT;

-- Whether a program that spends this budget is refused a price that a card of hers would beat.
ALTER TABLE budgets ADD COLUMN best_price_only INTEGER NOT NULL DEFAULT 0;
