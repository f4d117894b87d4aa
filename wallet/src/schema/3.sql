-- The merchant's name for what an order buys. Several products can be one item.
ALTER TABLE orders ADD COLUMN item TEXT;

CREATE INDEX orders_by_item ON orders (merchant, item) WHERE item IS NOT NULL;

-- The digest of the idempotency key of the request that made an order.
ALTER TABLE orders ADD COLUMN request_key TEXT;

CREATE INDEX orders_by_key ON orders (request_key) WHERE request_key IS NOT NULL;
