//! Talking to the person at the terminal. Data goes to stdout, and everything else to stderr.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use anyhow::Result;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::ClaimName;
use obol_protocol::text::{Text, is_control, spreadsheet_cell};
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

/// Prints rows as CSV that a spreadsheet can safely open, or as JSON with null for an empty cell.
pub(crate) fn print_records<const N: usize>(
    json: bool,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    if json {
        let record = |row: [String; N]| {
            let cells = row.map(|cell| (!cell.is_empty()).then_some(cell));
            header.into_iter().zip(cells).collect::<BTreeMap<_, _>>()
        };
        return print_json(&rows.into_iter().map(record).collect::<Vec<_>>());
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in std::iter::once(header.map(String::from)).chain(rows) {
        writer.write_record(row.map(|cell| spreadsheet_cell(&harmless(&cell))))?;
    }
    Ok(io::stdout().write_all(&writer.into_inner()?)?)
}

/// A cell that may be empty.
pub(crate) fn cell(value: Option<impl ToString>) -> String {
    value.as_ref().map_or_else(String::new, ToString::to_string)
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
    let answer = ask(format_args!("{question} [y/N]"))?.unwrap_or_default();
    Ok(matches!(answer.to_lowercase().as_str(), "y" | "yes"))
}

/// The line that the user types, if there is a user.
pub(crate) fn ask(question: impl Display) -> Result<Option<String>> {
    if !is_interactive() {
        return Ok(None);
    }
    write!(io::stderr(), "{} ", harmless(&question.to_string()))?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(Some(answer.trim().into()))
}

/// The password in the file, else from a prompt, else none.
pub(crate) fn password(file: Option<&Path>, prompt: &str) -> Result<Option<Zeroizing<String>>> {
    Ok(match file {
        Some(file) => Some(files::read_password(file)?),
        None if is_interactive() => Some(rpassword::prompt_password(prompt)?.into()),
        None => None,
    })
}

/// Reads `NAME=VALUE`.
pub(crate) fn parse_claim(text: &str) -> Result<(ClaimName, Text), Invalid> {
    let (name, value) =
        text.split_once('=').ok_or_else(|| Invalid::value(text, "a claim", "write NAME=VALUE"))?;
    if value.chars().count() > Text::MAX_CHARS {
        return Err(Invalid(format!("a claim's value has at most {} characters", Text::MAX_CHARS)));
    }
    Ok((name.parse()?, Text::new(value.trim())))
}

/// A new password or PIN: from the file, or else typed twice.
pub(crate) fn new_password(
    file: Option<&Path>,
    what: &str,
    option: &str,
) -> Result<Zeroizing<String>> {
    let Some(chosen) = password(file, &format!("Choose {what}: "))? else {
        anyhow::bail!("give {what} with {option}")
    };
    if file.is_none() && password(None, "The same again: ")?.as_ref() != Some(&chosen) {
        anyhow::bail!("the two differ");
    }
    Ok(chosen)
}
