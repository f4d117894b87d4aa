//! The rows and columns that the options leave out.

use obol_protocol::name::canonical_label;

use super::error::TableError;
use super::options::{Filter, Options};
use super::place::Place;
use super::row::Row;

pub(super) struct Selection {
    ignored: Vec<usize>,
    /// Each position with a value, in small letters.
    required: Vec<(usize, String)>,
    excluded: Vec<(usize, String)>,
}

impl Selection {
    pub(super) fn new(options: &Options, header: &Row) -> Result<Self, TableError> {
        let find = |place: &Place| match place.among(&header.cells) {
            found if found.is_empty() => Err(TableError::NoSuchHeading {
                heading: place.to_string(),
                line: header.line,
                cells: header.cells.iter().take(30).cloned().collect(),
            }),
            found => Ok(found),
        };
        let resolve = |Filter { place, value }: &Filter| match find(place)?[..] {
            [at] => Ok((at, canonical_label(value))),
            _ => Err(TableError::RepeatedFilterColumn { heading: place.to_string() }),
        };
        Ok(Self {
            ignored: options.ignored.iter().map(find).collect::<Result<Vec<_>, _>>()?.concat(),
            required: options.only.iter().map(resolve).collect::<Result<_, _>>()?,
            excluded: options.except.iter().map(resolve).collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn ignores(&self, position: usize) -> bool {
        self.ignored.contains(&position)
    }

    pub(super) fn filters_by(&self, position: usize) -> bool {
        self.required.iter().chain(&self.excluded).any(|(at, _)| *at == position)
    }

    /// Whether a filter asks for the rows that have this value at this position.
    pub(super) fn asks_for(&self, position: usize, cell: &str) -> bool {
        self.required.iter().any(|(at, value)| *at == position && *value == canonical_label(cell))
    }

    /// Of several values that are required of one column, any will do.
    pub(super) fn takes(&self, row: &Row) -> bool {
        self.required.iter().all(|(at, _)| self.asks_for(*at, row.cell(*at)))
            && self.excluded.iter().all(|(at, value)| canonical_label(row.cell(*at)) != *value)
    }
}
