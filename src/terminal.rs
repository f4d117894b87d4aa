//! Talking to the person at the terminal. Data goes to stdout, and everything else to stderr.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use anyhow::Result;
use obol_protocol::text::is_control;
use obol_transport::files;
use serde::Serialize;
use zeroize::Zeroizing;

/// Writes a line to stderr.
pub(crate) fn tell(message: impl Display) {
    // With stderr gone there is nowhere to report that it is.
    drop(writeln!(io::stderr(), "{}", harmless(&message.to_string())));
}

/// Writes a line of data to stdout.
pub(crate) fn print(line: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", harmless(&line.to_string()))?)
}

pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(value)?)?)
}

/// Prints rows under a header, in aligned columns.
pub(crate) fn print_table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows: Vec<_> = std::iter::once(header.map(String::from)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    rows.iter().try_for_each(|row| {
        let cells: Vec<_> =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        print(cells.join("  ").trim_end())
    })
}

/// Other people's text reaches the terminal, and must not be able to drive it.
pub(crate) fn harmless(text: &str) -> String {
    text.replace(|c| is_control(c) && !matches!(c, '\n' | '\t'), "\u{fffd}")
}

pub(crate) fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Asks a question whose default answer is no. With nobody there, that is the answer.
pub(crate) fn confirm(question: impl Display) -> Result<bool> {
    if !is_interactive() {
        return Ok(false);
    }
    write!(io::stderr(), "{} [y/N] ", harmless(&question.to_string()))?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

/// The password in the file, else from a prompt, else none.
pub(crate) fn password(file: Option<&Path>, prompt: &str) -> Result<Option<Zeroizing<String>>> {
    Ok(match file {
        Some(file) => Some(files::read_password(file)?),
        None if is_interactive() => Some(rpassword::prompt_password(prompt)?.into()),
        None => None,
    })
}
