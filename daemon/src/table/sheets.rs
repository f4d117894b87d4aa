//! What workbooks of either kind have in common.

use super::error::Fault;
use super::row::Source;

/// A file of several sheets. Its rows are those of the sheet that it was last turned to.
pub(super) trait Book: Source {
    fn sheets(&mut self) -> Result<Vec<Sheet>, Fault>;

    fn turn_to(&mut self, sheet: &str);
}

pub(super) struct Sheet {
    pub(super) name: String,
    pub(super) is_visible: bool,
}

/// A spreadsheet shows 15 digits, which hides the noise of binary fractions.
pub(super) fn number_text(number: f64) -> String {
    format!("{number:.14e}").parse().unwrap_or(number).to_string()
}
