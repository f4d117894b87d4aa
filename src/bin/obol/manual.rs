//! `obol completions` and `obol man-pages`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Command};
use clap_complete::Shell;
use obol_transport::files::InFile;

/// Print a shell's completions for obol
#[derive(Args)]
#[command(after_help = "Example:\n  source <(obol completions bash)")]
pub(crate) struct Completions {
    /// The shell
    shell: Shell,
}

/// Write a man page for each command
#[derive(Args)]
#[command(after_help = "Example:\n  obol man-pages ~/.local/share/man/man1")]
pub(crate) struct ManPages {
    /// Where to write them
    folder: PathBuf,
}

impl Completions {
    pub(crate) fn run(self, mut obol: Command) -> Result<()> {
        // The generator panics if its output is closed.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut obol, "obol", &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}

impl ManPages {
    pub(crate) fn run(self, obol: Command) -> Result<()> {
        let written = std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(obol, &self.folder));
        Ok(written.in_file(&self.folder)?)
    }
}
