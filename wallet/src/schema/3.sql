-- The merchant's name for what an order buys. Several products can be one item.
ALTER TABLE orders ADD COLUMN item TEXT;

CREATE INDEX orders_by_item ON orders (merchant, item) WHERE item IS NOT NULL;
