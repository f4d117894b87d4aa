//! `obol database`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_daemon::Config;

use crate::terminal::tell;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Copy one moment of the database to a file, while the daemon runs
    #[command(after_help = "Example:\n  obol database backup bank.toml --out monday.db")]
    Backup {
        /// The daemon's configuration
        config: PathBuf,
        /// The new file; it holds keys, so guard it
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Put a backup in place of the database, while the daemon is stopped
    #[command(after_help = "Example:\n  obol database restore bank.toml monday.db")]
    Restore {
        /// The daemon's configuration
        config: PathBuf,
        /// The backup
        file: PathBuf,
    },
    /// Copy a SQLite database into an empty PostgreSQL one, while the daemon is stopped
    #[command(
        after_help = "Example:\n  obol database copy bank.toml --to postgres://obol@db.example.org/bank"
    )]
    Copy {
        /// The daemon's configuration
        config: PathBuf,
        /// The new database, as the configuration will name it; the password can be in PGPASSWORD
        #[arg(long, value_name = "URL")]
        to: String,
    },
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Backup { config, out } => {
                obol_daemon::back_up(&Config::load(&config)?, &out).await?;
                tell(format_args!("Wrote {}.", out.display()));
            }
            Self::Restore { config, file } => {
                let replaced = obol_daemon::restore(&Config::load(&config)?, &file).await?;
                tell(format_args!("Restored {}.", file.display()));
                replaced.iter().for_each(|path| {
                    tell(format_args!("What it replaced is kept as {}.", path.display()))
                });
            }
            Self::Copy { config, to } => {
                let rows = Config::load(&config)?.copy_database(&to).await?;
                tell(format_args!(
                    "Copied {rows} rows. Set database in {} to that URL before the daemon starts again.",
                    config.display()
                ));
            }
        }
        Ok(())
    }
}
