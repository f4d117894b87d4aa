-- An open order holds its own ciphertext if that is small.
ALTER TABLE orders ADD COLUMN parcel BLOB;

-- A process that was running before this step would close the order and never write its file.
CREATE TRIGGER keep_parcel BEFORE UPDATE OF state ON orders
WHEN new.state <> 'open' AND new.parcel IS NOT NULL BEGIN
    SELECT RAISE(ABORT, 'a newer release of Obol must close this order');
END;
