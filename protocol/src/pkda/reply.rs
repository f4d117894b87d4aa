//! A sealed reply: a salt, then frames that are encrypted in order.

use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::{Zeroizing, zeroize_bytes};

use crate::crypto::aead::{Cipher, SALT_BYTES};
use crate::crypto::{Wiped, random};
use crate::encoding::{Invalid, V1, from_json, to_padded_json, write_json};
use crate::refusal::Refusal;

const PREAMBLE_BYTES: usize = 1 + SALT_BYTES;
const LENGTH_BYTES: usize = 4;
const MESSAGE: u8 = 0;
const DATA: u8 = 1;
const REFUSAL: u8 = 2;

/// The server's end of a reply.
pub struct ReplyWriter {
    cipher: Cipher,
    sequence: u64,
    output: Vec<u8>,
}

impl ReplyWriter {
    pub(super) fn new(secret: &[u8], label: &str, binding: &[u8]) -> Self {
        let salt = random::<SALT_BYTES>();
        let mut output = Vec::with_capacity(4096);
        output.push(V1::BYTE);
        output.extend_from_slice(&salt);
        Self { cipher: Cipher::derive(secret, &salt, label, binding), sequence: 0, output }
    }

    /// Adds a message.
    pub fn message<T: Serialize>(&mut self, message: &T) {
        self.json(MESSAGE, message);
    }

    pub(super) fn padded_message<T: Serialize>(&mut self, message: &T, block_bytes: usize) {
        let json = Wiped::from(to_padded_json(message, block_bytes));
        self.frame(MESSAGE, |out| out.extend_from_slice(&json));
    }

    /// Adds a refusal. Nothing should follow it.
    pub fn refusal(&mut self, refusal: &Refusal) {
        self.json(REFUSAL, refusal);
    }

    /// Adds the data that `write` appends, which saves a copy.
    pub fn data<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        self.frame(DATA, write)
    }

    /// Takes the bytes that are ready to send.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    /// Makes room for that many more bytes.
    pub fn reserve(&mut self, bytes: usize) {
        self.output.reserve(bytes);
    }

    fn json<T: Serialize>(&mut self, kind: u8, value: &T) {
        self.frame(kind, |out| write_json(value, out));
    }

    fn frame<T>(&mut self, kind: u8, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        self.output.extend_from_slice(&[0; LENGTH_BYTES]);
        let start = self.output.len();
        let written = write(&mut self.output);
        self.output.push(kind);
        self.cipher.seal(self.sequence.into(), &mut self.output, start);
        self.sequence += 1;
        let length = u32::try_from(self.output.len() - start).expect("a frame is far below 4 GiB");
        self.output[start - LENGTH_BYTES..start].copy_from_slice(&length.to_be_bytes());
        written
    }
}

/// One authentic part of a reply.
pub enum Frame {
    /// JSON, for [`Frame::parse`].
    Message(Wiped),
    /// The next bytes of encrypted goods.
    Data(Vec<u8>),
    /// The server refuses, or gives up part-way.
    Refusal(Refusal),
}

impl Frame {
    /// Reads the frame as a message or a refusal.
    pub fn parse<T: DeserializeOwned>(self) -> Result<Result<T, Refusal>, Invalid> {
        match self {
            Self::Message(json) => from_json(&json).map(Ok),
            Self::Refusal(refusal) => Ok(Err(refusal)),
            Self::Data(_) => Err(Invalid::new("data came where a message was due")),
        }
    }
}

/// The client's end of a reply. It accepts only the reply to its own request.
pub struct ReplyReader {
    key: ReaderKey,
    sequence: u64,
    max_frame_bytes: usize,
    input: Vec<u8>,
    consumed: usize,
}

enum ReaderKey {
    AwaitingSalt { secret: Zeroizing<Vec<u8>>, label: &'static str, binding: Vec<u8> },
    Ready(Box<Cipher>),
}

impl ReplyReader {
    pub(super) fn new(
        secret: &[u8],
        label: &'static str,
        binding: Vec<u8>,
        max_frame_bytes: usize,
    ) -> Self {
        let key =
            ReaderKey::AwaitingSalt { secret: Zeroizing::new(secret.to_vec()), label, binding };
        Self { key, sequence: 0, max_frame_bytes, input: Vec::new(), consumed: 0 }
    }

    /// Takes bytes as they arrive.
    pub fn push(&mut self, bytes: &[u8]) {
        self.input.drain(..std::mem::take(&mut self.consumed));
        self.input.extend_from_slice(bytes);
    }

    /// The next frame, or `None` until more bytes have arrived.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, Invalid> {
        if let ReaderKey::AwaitingSalt { secret, label, binding } = &self.key
            && let Some(preamble) = self.input.get(..PREAMBLE_BYTES)
        {
            let cipher = Cipher::derive(secret, V1::strip(preamble)?, label, binding);
            self.key = ReaderKey::Ready(Box::new(cipher));
            self.consumed = PREAMBLE_BYTES;
        }
        let ReaderKey::Ready(cipher) = &self.key else { return Ok(None) };
        let Some((length, rest)) = self.input[self.consumed..].split_first_chunk_mut() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(*length) as usize;
        if length > self.max_frame_bytes {
            let limit = self.max_frame_bytes;
            return Err(Invalid(format!("a frame is over {limit} bytes (max_message_bytes)")));
        }
        let Some(sealed) = rest.get_mut(..length) else { return Ok(None) };
        let opened =
            cipher.open(self.sequence.into(), sealed).and_then(|plain| plain.split_last_mut());
        let (kind, content) = opened
            .ok_or_else(|| Invalid::new("the reply was altered, or answers another request"))?;
        self.sequence += 1;
        self.consumed += LENGTH_BYTES + length;
        Ok(Some(match *kind {
            DATA => Frame::Data(content.to_vec()),
            REFUSAL => Frame::Refusal(from_json(content)?),
            MESSAGE => {
                let json = Wiped::from(content.to_vec());
                zeroize_bytes(content);
                Frame::Message(json)
            }
            other => return Err(Invalid(format!("a frame is of the unknown kind {other}"))),
        }))
    }
}
