//! Why a row cannot be used. These words are the causes in a run's account of its rows.

use std::borrow::Cow;

pub type Fault = Cow<'static, str>;

pub const BLANK: &str = "blank row";
pub const HEADER: &str = "repeated header";
pub const TOTALS: &str = "totals row";
pub const SUMMARY: &str = "summary below the rows";
pub const COMMENT: &str = "comment";
pub const TOO_FEW: &str = "too few fields";
pub const TOO_MANY: &str = "too many fields";
pub const UNBALANCED: &str = "unbalanced quotes";
pub const UNLABELLED: &str = "no label";

/// Characters of a row that a message shows.
pub const EXCERPT: usize = 500;

/// Lines that hold no data, as against rows whose data is lost.
pub const HARMLESS: [&str; 5] = [BLANK, HEADER, TOTALS, SUMMARY, COMMENT];

pub fn is_harmless(fault: &str) -> bool {
    HARMLESS.contains(&fault)
}
