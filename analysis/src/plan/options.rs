//! Checks of options that several planners share.

use std::ops::RangeInclusive;

use crate::error::{AnalysisError, invalid_option};

/// `value`, or an error that says where it can be given.
pub(super) fn required<T>(
    value: Option<T>,
    name: &'static str,
    table: &str,
    purpose: &str,
) -> Result<T, AnalysisError> {
    let key = name.replace('-', "_");
    value.ok_or_else(|| invalid_option(name, format!("needed {purpose}; give the flag, or `{key}` in {table}")))
}

pub(super) fn check_range(
    value: Option<u32>,
    name: &'static str,
    range: RangeInclusive<i64>,
) -> Result<(), AnalysisError> {
    if value.is_some_and(|value| !range.contains(&i64::from(value))) {
        return Err(invalid_option(name, format!("must be from {} to {}", range.start(), range.end())));
    }
    Ok(())
}
