//! Walking BER, on the parser that `x509-parser` brings. Firefox writes PKCS#12 with indefinite
//! lengths, and with octet strings in pieces.
//!
//! The typed readers of `pkcs12` 0.2.0-rc.0 and `der` 0.8.3 failed on an archive that NSS's
//! `pk12util` exported. As DER they refuse its lengths. As BER they leave the header of each piece
//! in the content, which then does not parse.

use x509_parser::asn1_rs::{Any, FromBer, Oid};
use zeroize::Zeroizing;

use crate::encoding::Invalid;

pub(super) const INTEGER: u8 = 0x02;
pub(super) const OBJECT_IDENTIFIER: u8 = 0x06;
pub(super) const SEQUENCE: u8 = 0x30;
/// `[0]`, constructed.
pub(super) const FIRST_TAGGED: u8 = 0xa0;
const CONSTRUCTED: u8 = 0x20;

/// One element, borrowed from its file.
#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    /// The first octet of its identifier.
    pub(super) tag: u8,
    pub(super) whole: &'a [u8],
    pub(super) content: &'a [u8],
}

impl<'a> Element<'a> {
    /// The element that `bytes` begin with.
    pub(super) fn read(bytes: &'a [u8]) -> Result<Self, Invalid> {
        let (rest, any) = Any::from_ber(bytes).map_err(|_| damaged())?;
        Ok(Self { tag: bytes[0], whole: &bytes[..bytes.len() - rest.len()], content: any.data })
    }

    pub(super) fn children(self) -> Result<Vec<Self>, Invalid> {
        if self.tag & CONSTRUCTED == 0 {
            return Err(damaged());
        }
        let mut children = Vec::new();
        let mut rest = self.content;
        while !rest.is_empty() {
            let child = Self::read(rest)?;
            rest = &rest[child.whole.len()..];
            children.push(child);
        }
        Ok(children)
    }

    /// The first `N` children.
    pub(super) fn fields<const N: usize>(self) -> Result<[Self; N], Invalid> {
        self.children()?.first_chunk().copied().ok_or_else(damaged)
    }

    /// What lies inside an explicit tag.
    pub(super) fn inner(self) -> Result<Self, Invalid> {
        self.fields().map(|[inner]| inner)
    }

    /// An octet string, which BER may split into pieces.
    pub(super) fn octets(self) -> Result<Zeroizing<Vec<u8>>, Invalid> {
        let pieces = if self.tag & CONSTRUCTED == 0 { vec![self] } else { self.children()? };
        let pieces: Vec<_> = pieces.iter().map(|piece| piece.content).collect();
        Ok(Zeroizing::new(pieces.concat()))
    }

    /// An object identifier, in dotted form.
    pub(super) fn oid(self) -> Result<String, Invalid> {
        if self.tag != OBJECT_IDENTIFIER || !(1..=64).contains(&self.content.len()) {
            return Err(damaged());
        }
        Ok(Oid::new(self.content.into()).to_id_string())
    }

    /// An integer that counts something. One too large to hold becomes the largest.
    pub(super) fn count(self) -> Result<u64, Invalid> {
        let push = |sum: u64, byte: &u8| sum.saturating_mul(256).saturating_add((*byte).into());
        (self.tag == INTEGER).then(|| self.content.iter().fold(0, push)).ok_or_else(damaged)
    }
}

/// Whether a file is one sequence from end to end. Text that begins with `0` is not.
pub(super) fn is_binary(file: &[u8]) -> bool {
    file.first() == Some(&SEQUENCE)
        && Element::read(file).is_ok_and(|element| element.whole.len() == file.len())
}

/// Whether a file is a sequence that begins with version 3 (RFC 7292 section 4).
pub(super) fn is_pkcs12(file: &[u8]) -> bool {
    let version = Element::read(file).and_then(Element::inner);
    version.is_ok_and(|version| version.tag == INTEGER && version.content == [3])
}

pub(super) fn damaged() -> Invalid {
    Invalid::new("it is damaged or cut short")
}
