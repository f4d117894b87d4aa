//! The file that has a system run a command at login, in each system's own syntax.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;

const UNIT_NAME: &str = "obol-wallet.service";

/// What starts programs at login.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Launcher {
    /// A systemd user unit
    Systemd,
    /// A desktop's autostart entry
    Xdg,
    /// A macOS LaunchAgent
    Launchd,
    /// A script in the Startup folder of Windows
    Windows,
}

/// A program and its arguments, none of which holds a control character.
pub(crate) struct CommandLine {
    program: String,
    arguments: Vec<String>,
}

impl Launcher {
    /// Those that this operating system may have.
    pub(crate) const POSSIBLE: &[Self] = if cfg!(windows) {
        &[Self::Windows]
    } else if cfg!(target_os = "macos") {
        &[Self::Launchd]
    } else {
        &[Self::Systemd, Self::Xdg]
    };

    /// The one that this user's session has.
    pub(crate) fn detect() -> Self {
        // A user's systemd keeps its state in this folder while it runs.
        let has_systemd = env::var_os("XDG_RUNTIME_DIR")
            .is_some_and(|runtime| Path::new(&runtime).join("systemd").is_dir());
        match Self::POSSIBLE[0] {
            Self::Systemd if !has_systemd => Self::Xdg,
            usual => usual,
        }
    }

    /// Where it looks for the wallet's entry.
    pub(crate) fn file(self) -> Result<PathBuf> {
        let (folder, rest) = match self {
            Self::Systemd => (dirs::config_dir(), &*format!("systemd/user/{UNIT_NAME}")),
            Self::Xdg => (dirs::config_dir(), "autostart/obol-wallet.desktop"),
            Self::Launchd => (dirs::home_dir(), "Library/LaunchAgents/obol.wallet.plist"),
            Self::Windows => (
                dirs::config_dir(),
                r"Microsoft\Windows\Start Menu\Programs\Startup\obol-wallet.cmd",
            ),
        };
        Ok(folder.context("this system has no folder for your settings")?.join(rest))
    }

    /// The link to the entry that `systemctl enable` would make. Only systemd needs one.
    pub(crate) fn link(self) -> Result<Option<PathBuf>> {
        let link = self.file()?.with_file_name("default.target.wants").join(UNIT_NAME);
        Ok((self == Self::Systemd).then_some(link))
    }

    /// The text of the entry.
    pub(crate) fn entry(self, command: &CommandLine) -> Result<String> {
        Ok(match self {
            Self::Systemd => unit(command),
            Self::Xdg => desktop_entry(command),
            Self::Launchd => launch_agent(command),
            Self::Windows => batch_file(command)?,
        })
    }
}

impl CommandLine {
    pub(crate) fn new(program: String, arguments: Vec<String>) -> Result<Self> {
        let command = Self { program, arguments };
        if let Some(word) = command.words().find(|word| word.contains(char::is_control)) {
            bail!("{word:?} has a control character, so it cannot be named in a login entry");
        }
        Ok(command)
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.program).chain(&self.arguments).map(String::as_str)
    }

    /// systemd and the desktops allow fewer characters in a program's path than in an argument.
    /// Such a path becomes an argument of a fixed script, which never reads it as code.
    fn words_for_linux(&self) -> impl Iterator<Item = &str> {
        let is_awkward = self.program.contains(['"', '\'', '\\', '$', '%', '=']);
        let shell = is_awkward.then_some(["/bin/sh", "-c", r#"exec "$0" "$@""#]);
        shell.into_iter().flatten().chain(self.words())
    }
}

/// See "Command lines" in systemd.service(5).
fn unit(command: &CommandLine) -> String {
    let line = join(command.words_for_linux(), |word| {
        escape(word, &['"', '\\']).replace('%', "%%").replace('$', "$$")
    });
    format!(
        "[Unit]\n\
         Description=Obol wallet\n\
         StartLimitIntervalSec=60\n\
         StartLimitBurst=5\n\
         \n\
         [Service]\n\
         ExecStart={line}\n\
         Restart=on-failure\n\
         RestartSec=2\n\
         UMask=0077\n\
         LimitCORE=0\n\
         NoNewPrivileges=yes\n\
         \n\
         [Install]\n\
         WantedBy=default.target\n"
    )
}

/// See "The Exec key" in the Desktop Entry Specification. Backslashes are read twice: once as
/// part of any value, and once inside an argument's quotes.
fn desktop_entry(command: &CommandLine) -> String {
    let line = join(command.words_for_linux(), |word| {
        escape(&escape(word, &['"', '`', '$', '\\']), &['\\']).replace('%', "%%")
    });
    format!(
        "[Desktop Entry]\n\
         Type=Application\n\
         Name=Obol wallet\n\
         Exec={line}\n\
         Terminal=false\n"
    )
}

/// See launchd.plist(5).
fn launch_agent(command: &CommandLine) -> String {
    let element = |word: &str| {
        let text = word.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        format!("    <string>{text}</string>\n")
    };
    let arguments: String = command.words().map(element).collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0">
<dict>
  <key>Label</key><string>obol.wallet</string>
  <key>ProgramArguments</key>
  <array>
{arguments}  </array>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
</dict>
</plist>
"#
    )
}

/// Inside quotes, only `%` and `!` mean anything to cmd.exe. Code page 65001 is UTF-8.
fn batch_file(command: &CommandLine) -> Result<String> {
    if let Some(word) = command.words().find(|word| word.contains('"')) {
        bail!("{word} has a quotation mark, which Windows does not allow in a path");
    }
    let line = join(command.words(), |word| {
        // The program would read a last backslash as escaping the quote after it.
        let last_backslashes = &word[word.trim_end_matches('\\').len()..];
        format!("{}{last_backslashes}", word.replace('%', "%%"))
    });
    Ok(format!(
        "@echo off\r\n\
         setlocal DisableDelayedExpansion\r\n\
         chcp 65001 >nul\r\n\
         start \"Obol wallet\" /min {line}\r\n"
    ))
}

/// Every word but a plain one is escaped and put in quotes.
fn join<'a>(words: impl Iterator<Item = &'a str>, escaped: impl Fn(&str) -> String) -> String {
    let is_plain =
        |word: &str| word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    let quoted = words
        .map(|word| if is_plain(word) { word.into() } else { format!("\"{}\"", escaped(word)) });
    quoted.collect::<Vec<_>>().join(" ")
}

/// Puts a backslash before each special character.
fn escape(word: &str, special: &[char]) -> String {
    word.chars().flat_map(|c| special.contains(&c).then_some('\\').into_iter().chain([c])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn windows_entry(wallet: &str) -> Result<String> {
        let arguments = vec!["--wallet".into(), wallet.into()];
        Launcher::Windows.entry(&CommandLine::new(r"C:\Program Files\obol.exe".into(), arguments)?)
    }

    #[test]
    fn a_windows_path_stays_one_argument_and_names_no_variable() {
        assert_eq!(
            windows_entry(r"D:\%PATH% & more\").unwrap().lines().last().unwrap(),
            r#"start "Obol wallet" /min "C:\Program Files\obol.exe" --wallet "D:\%%PATH%% & more\\""#
        );
        assert!(windows_entry("a\" & b").unwrap_err().to_string().contains("quotation mark"));
        assert!(windows_entry("a\r\nb").unwrap_err().to_string().contains("control character"));
    }
}
