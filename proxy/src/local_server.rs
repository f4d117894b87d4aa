//! What the proxy has even before there is a wallet.

use std::path::Path;

use obol_transport::files::FileError;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::access::Secrets;

pub(crate) const PAC_PATH: &str = "/proxy.pac";

/// The proxy's own address, secrets and tasks.
pub(crate) struct LocalServer {
    pub(crate) port: u16,
    /// `http://localhost:<port>`, as a browser writes it in `Origin`.
    pub(crate) origin: String,
    pub(crate) secrets: Secrets,
    pub(crate) tasks: TaskTracker,
    pub(crate) stop: CancellationToken,
}

impl LocalServer {
    pub(crate) fn new(directory: &Path, port: u16) -> Result<Self, FileError> {
        Ok(Self {
            port,
            origin: origin(port),
            secrets: Secrets::load(directory, port)?,
            tasks: Default::default(),
            stop: Default::default(),
        })
    }

    /// Runs work that outlasts its request, until it ends or the proxy stops.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(work));
    }
}

/// The wallet's origin when it listens on that port.
pub(crate) fn origin(port: u16) -> String {
    if port == 80 { "http://localhost".into() } else { format!("http://localhost:{port}") }
}
