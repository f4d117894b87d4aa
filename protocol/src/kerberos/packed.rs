//! The big-endian fields of MIT's keytab and credential cache files.

use crate::crypto::Wiped;

/// The bytes that are left to read. Reading past their end gives `None`.
pub(super) struct Unpacker<'a>(pub(super) &'a [u8]);

impl<'a> Unpacker<'a> {
    pub(super) fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub(super) fn u16(&mut self) -> Option<u16> {
        self.take(2)?.try_into().ok().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Option<u32> {
        self.take(4)?.try_into().ok().map(u32::from_be_bytes)
    }

    /// Bytes after their 16-bit length.
    pub(super) fn short(&mut self) -> Option<&'a [u8]> {
        self.u16().and_then(|length| self.take(length.into()))
    }

    /// Bytes after their 32-bit length.
    pub(super) fn long(&mut self) -> Option<&'a [u8]> {
        self.u32().and_then(|length| self.take(length.try_into().ok()?))
    }
}

/// A file in the making. Its pieces are joined once, so no copy of a key is left behind.
#[derive(Default)]
pub(super) struct Packer(Vec<Wiped>);

impl Packer {
    pub(super) fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.push(bytes.to_vec().into());
        self
    }

    pub(super) fn u16(&mut self, number: u16) -> &mut Self {
        self.bytes(&number.to_be_bytes())
    }

    pub(super) fn u32(&mut self, number: u32) -> &mut Self {
        self.bytes(&number.to_be_bytes())
    }

    /// For a key, or a part of a server's name.
    pub(super) fn short(&mut self, bytes: &[u8]) -> &mut Self {
        self.u16(bytes.len().try_into().expect("it is far shorter")).bytes(bytes)
    }

    pub(super) fn long(&mut self, bytes: &[u8]) -> &mut Self {
        self.u32(bytes.len().try_into().expect("it came in a message or a small file")).bytes(bytes)
    }

    pub(super) fn finish(&self) -> Wiped {
        Vec::from_iter(self.0.iter().map(|piece| &**piece)).concat().into()
    }
}
