-- An open order holds its own ciphertext if that is small.
ALTER TABLE orders ADD COLUMN parcel BLOB;
