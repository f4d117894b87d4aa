//! Where goods go: a file that appears whole or not at all, or stdout.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use obol_protocol::passport::Licensee;
use obol_transport::files::{self, Access, InFile};
use obol_wallet::{Error, Item, PassportError, Reader, Wallet};

use crate::terminal;

pub(crate) enum Output {
    Stdout,
    File(PathBuf),
    /// A device or a pipe, such as `/dev/null`, which must be written to and not replaced.
    Special(File),
}

impl Output {
    /// Finds out now whether the goods could be written, before anything is paid for them.
    pub(crate) fn prepare(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != "-") else { return Ok(Self::Stdout) };
        match path.metadata() {
            Ok(found) if found.is_dir() => {
                bail!("{}: it is a folder; give -o the name of a file", path.display())
            }
            Ok(found) if !found.is_file() => {
                Ok(Self::Special(File::options().write(true).open(path).in_file(path)?))
            }
            _ => {
                let target = path.canonicalize().unwrap_or_else(|_| path.into());
                files::stage(&target, Access::Public)?;
                Ok(Self::File(target))
            }
        }
    }

    /// Whether it would leave the goods anywhere but on a screen.
    pub(crate) fn is_export(&self) -> bool {
        !(matches!(self, Self::Stdout) && io::stdout().is_terminal())
    }

    pub(crate) async fn write(
        self,
        wallet: &Wallet,
        item: &Item,
        password_file: Option<&Path>,
    ) -> Result<()> {
        let open = async || {
            if self.is_export() {
                wallet.library().open(item).await
            } else {
                wallet.library().view(item).await
            }
        };
        let reader = match open().await {
            Err(Error::Passport(PassportError::Locked { .. })) => {
                crate::passport::unlock(wallet, password_file)?;
                open().await?
            }
            opened => opened?,
        };
        if let Some(Licensee { owner, account }) = reader.licensee() {
            terminal::tell(format_args!("Licensed to {owner}, account {account}."));
        }
        match self {
            Self::File(path) => {
                let mut staged = files::stage(&path, Access::Public)?;
                for piece in reader.read_all() {
                    staged.write_all(&piece?).in_file(&path)?;
                }
                Ok(files::commit(staged, &path)?)
            }
            Self::Special(file) => copy(reader, file),
            Self::Stdout if io::stdout().is_terminal() => show(reader, item),
            Self::Stdout => copy(reader, io::stdout().lock()),
        }
    }
}

fn copy(reader: Reader, mut out: impl Write) -> Result<()> {
    for piece in reader.read_all() {
        out.write_all(&piece?)?;
    }
    Ok(out.flush()?)
}

fn show(reader: Reader, item: &Item) -> Result<()> {
    const MAX_SHOWN_BYTES: u64 = 1 << 20;
    if reader.size_bytes() <= MAX_SHOWN_BYTES {
        let bytes = reader.read_all().collect::<Result<Vec<_>, _>>()?.concat();
        if let Ok(text) = String::from_utf8(bytes) {
            return terminal::print(text.replace("\r\n", "\n").trim_end());
        }
    }
    if item.listing.view_only {
        terminal::tell(
            "It is not short text. View it from the library in your browser, with obol proxy.",
        );
        return Ok(());
    }
    terminal::tell(format_args!(
        "It is not short text. Save it with: obol library open {} -o FILE",
        item.id
    ));
    Ok(())
}
