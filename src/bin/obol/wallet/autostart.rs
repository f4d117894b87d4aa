//! `obol wallet autostart`.

use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, anyhow};
use clap::{Args, Subcommand, value_parser};
use obol_protocol::purchase_url::WALLET_PORT;
use obol_transport::files::{self, Access, InFile};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Location;
use crate::login_entry::{CommandLine, Launcher};
use crate::terminal::{print, print_json, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start this wallet whenever you log in, with no browser window
    #[command(after_help = "Example:\n  obol wallet autostart on")]
    On(Options),
    /// Stop starting the wallet when you log in
    #[command(after_help = "Example:\n  obol wallet autostart off")]
    Off,
    /// Say whether a wallet starts when you log in
    #[command(after_help = "Example:\n  obol wallet autostart status --json")]
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the file that `on` would write, and change nothing
    #[command(after_help = "Example:\n  obol wallet autostart print --format xdg")]
    Print {
        #[command(flatten)]
        options: Options,
        /// The kind of file [default: the one for this session]
        #[arg(long)]
        format: Option<Launcher>,
    },
}

#[derive(Args)]
pub(crate) struct Options {
    /// The port on localhost; purchase links expect the default
    #[arg(long, default_value_t = WALLET_PORT, value_parser = value_parser!(u16).range(1..))]
    port: u16,
    /// Lock the wallet after this many idle minutes; 0 is never [default: 15]
    #[arg(long, value_name = "MINUTES")]
    lock_after: Option<u32>,
}

/// What `on` was told. It is kept in a file of its own, so that `status` need not parse an entry.
#[derive(Serialize, Deserialize)]
struct Choice {
    wallet: String,
    port: u16,
    lock_after: Option<u32>,
}

impl Command {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::On(options) => turn_on(&Choice::new(location, options)?),
            Self::Off => turn_off(),
            Self::Status { json } => status(json),
            Self::Print { options, format } => {
                let command = Choice::new(location, options)?.command_line()?;
                let entry = format.unwrap_or_else(Launcher::detect).entry(&command)?;
                Ok(io::stdout().write_all(entry.as_bytes())?)
            }
        }
    }
}

fn turn_on(choice: &Choice) -> Result<()> {
    let launcher = Launcher::detect();
    let entry = launcher.entry(&choice.command_line()?)?;
    let file = launcher.file()?;
    write(&file, entry.as_bytes())?;
    write(&Choice::file()?, &serde_json::to_vec(choice)?)?;
    #[cfg(unix)]
    if let Some(link) = launcher.link()? {
        files::create_private_directory(files::parent(&link))?;
        remove(&link)?;
        std::os::unix::fs::symlink(&file, &link).in_file(&link)?;
    }
    for other in Launcher::POSSIBLE.iter().filter(|other| **other != launcher) {
        remove_entry(*other)?;
    }
    tell(format_args!(
        "The wallet in {} will start on port {} when you next log in.\n\
         Once it is running, obol proxy opens it in your browser.",
        choice.wallet, choice.port
    ));
    Ok(())
}

fn turn_off() -> Result<()> {
    let was_on = active_entry()?.is_some();
    Launcher::POSSIBLE.iter().copied().try_for_each(remove_entry)?;
    remove(&Choice::file()?)?;
    tell(if was_on {
        "The wallet will no longer start when you log in. If it is running, it carries on."
    } else {
        "No wallet was set to start when you log in."
    });
    Ok(())
}

fn status(json: bool) -> Result<()> {
    let file = active_entry()?;
    let choice = if file.is_some() { Choice::load()? } else { None };
    if json {
        return print_json(&json!({
            "enabled": file.is_some(),
            "file": file.as_deref().map(Path::to_string_lossy),
            "wallet": choice.as_ref().map(|choice| &choice.wallet),
            "port": choice.as_ref().map(|choice| choice.port),
        }));
    }
    let Some(file) = file else { return print("off") };
    print("on")?;
    if let Some(Choice { wallet, port, .. }) = choice {
        tell(format_args!("The wallet in {wallet} starts on port {port}."));
    }
    tell(format_args!("It is started by {}.", file.display()));
    Ok(())
}

/// The entry that will be run at login, if there is one.
fn active_entry() -> Result<Option<PathBuf>> {
    for launcher in Launcher::POSSIBLE {
        let file = launcher.file()?;
        if file.exists() && launcher.link()?.is_none_or(|link| link.exists()) {
            return Ok(Some(file));
        }
    }
    Ok(None)
}

fn remove_entry(launcher: Launcher) -> Result<()> {
    if let Some(link) = launcher.link()? {
        remove(&link)?;
    }
    remove(&launcher.file()?)
}

fn write(file: &Path, contents: &[u8]) -> Result<()> {
    files::create_private_directory(files::parent(file))?;
    // launchd ignores a file that others may write, as some umasks would allow.
    Ok(files::replace(file, contents, Access::Private)?)
}

fn remove(file: &Path) -> Result<()> {
    match fs::remove_file(file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => Ok(removed.in_file(file)?),
    }
}

impl Choice {
    fn new(location: &Location, Options { port, lock_after }: Options) -> Result<Self> {
        // At login there is another working folder, and no OBOL_WALLET.
        let wallet = into_text(path::absolute(location.directory()?)?)?;
        Ok(Self { wallet, port, lock_after })
    }

    fn file() -> Result<PathBuf> {
        let settings = dirs::config_dir().context("this system has no folder for your settings")?;
        Ok(settings.join("obol").join("autostart.json"))
    }

    fn load() -> Result<Option<Self>> {
        let file = Self::file()?;
        if !file.exists() {
            return Ok(None);
        }
        Ok(serde_json::from_slice(&files::read(&file)?).in_file(&file)?)
    }

    /// Whatever a program prints at login goes to a log, so this one prints no link.
    fn command_line(&self) -> Result<CommandLine> {
        let program = env::current_exe().context("the path of this program is not known")?;
        let port = self.port.to_string();
        let words = ["proxy", "--wallet", &self.wallet, "--port", &port, "--no-open", "--no-link"];
        let mut arguments = Vec::from(words.map(String::from));
        if let Some(minutes) = self.lock_after {
            arguments.extend(["--lock-after".into(), minutes.to_string()]);
        }
        CommandLine::new(into_text(program)?, arguments)
    }
}

fn into_text(path: PathBuf) -> Result<String> {
    let text = path.into_os_string().into_string();
    text.map_err(|path| anyhow!("{path:?} is not UTF-8, so it cannot be named in a login entry"))
}
