//! `obol cert`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_protocol::limits::Limits;
use obol_protocol::time::Time;
use obol_protocol::trust::{Anchor, Certificate, Trust};
use obol_transport::Clock;
use obol_transport::files::{self, InFile};
use serde_json::json;

use crate::terminal;

#[derive(Subcommand)]
pub(crate) enum Command {
    Verify(Verify),
}

/// Check a certificate's path as a daemon does, whatever names it holds; exits 0 or 1
#[derive(Args)]
#[command(
    after_help = "Example:\n  obol cert verify alice.pem --anchor ca/anchor.pem --crl ca/crl.pem"
)]
pub(crate) struct Verify {
    /// The certificate, with any intermediates
    cert: PathBuf,
    /// The trusted CAs
    #[arg(long, value_name = "FILE")]
    anchor: PathBuf,
    /// More intermediates; repeat for several
    #[arg(long, value_name = "FILE")]
    with: Vec<PathBuf>,
    /// CRLs, which must then cover every certificate below the anchor; repeat for several
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// The time to check at, such as 2030-01-01T00:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<Time>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Verify(command) => command.run(),
        }
    }
}

impl Verify {
    fn run(self) -> Result<()> {
        let mut chain = files::read_certificates(&self.cert)?;
        Certificate::put_leaf_first(&mut chain);
        for path in &self.with {
            chain.extend(files::read_certificates(path)?);
        }
        let now = self.at.unwrap_or_else(|| Clock::system().now());
        let subject = chain[0].subject();
        let ends = self.trust()?.verify_path(&chain, now)?;
        if self.json {
            return terminal::print_json(
                &json!({"subject": subject, "not_after": ends.to_string()}),
            );
        }
        terminal::print(format_args!("The path of {subject} is valid, and ends at {ends}."))
    }

    fn trust(&self) -> Result<Trust> {
        let mut crls = Vec::new();
        let mut anchors = Vec::new();
        for path in &self.crl {
            crls.extend(files::read_crls(path)?);
        }
        for certificate in files::read_certificates(&self.anchor)? {
            anchors.push(Anchor::new(certificate).in_file(&self.anchor)?.with_crls(crls.clone()));
        }
        Ok(Trust::new(anchors, &Limits::default()))
    }
}
