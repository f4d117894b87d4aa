use obol_protocol::address::ServerUrl;
use obol_protocol::pkda::{Frame, ReplyReader};
use serde::de::DeserializeOwned;

use crate::error::{CallError, ConnectionError, Failure};
use crate::http::next_bytes;
use crate::network::BodyStream;

/// The rest of a sealed reply, read as it arrives.
pub struct ReplyStream {
    pub(crate) server: ServerUrl,
    pub(crate) reader: ReplyReader,
    pub(crate) body: BodyStream,
}

impl ReplyStream {
    /// The next frame. The protocol says when a reply is over, so an early end is an error.
    pub async fn next_frame(&mut self) -> Result<Frame, CallError> {
        self.read_frame().await.map_err(|failure| failure.at(&self.server))
    }

    /// Reads a frame as a message. A refusal becomes an error.
    pub fn parse<T: DeserializeOwned>(&self, frame: Frame) -> Result<T, CallError> {
        let parsed = frame.parse().map_err(Failure::from).and_then(|message| Ok(message?));
        parsed.map_err(|failure| failure.at(&self.server))
    }

    /// Reads past the last frame, so that the connection can be used again.
    pub async fn finish(mut self) {
        // Everything that was due has been authenticated; a fault now only costs the connection.
        drop(next_bytes(&mut self.body).await);
    }

    async fn read_frame(&mut self) -> Result<Frame, Failure> {
        loop {
            if let Some(frame) = self.reader.next_frame()? {
                return Ok(frame);
            }
            let bytes = next_bytes(&mut self.body).await?;
            self.reader.push(&bytes.ok_or(ConnectionError::CutShort)?);
        }
    }
}
