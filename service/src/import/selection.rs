//! Chooses machines by patterns.

use std::collections::BTreeSet;

use anyhow::bail;
use wearline_schemas::plant::matches;

const NEAR_MISSES_SHOWN: usize = 3;
/// A name of any length is compared by this many characters.
const COMPARED_CHARACTERS: usize = 100;

/// The present names of the `known` machines that match, by that name or an earlier one. Every pattern must match.
pub(super) fn select<'a>(
    known: &'a BTreeSet<String>,
    patterns: &[String],
    present_name: impl Fn(&'a str) -> &'a str,
) -> anyhow::Result<Vec<String>> {
    let names: BTreeSet<&str> = known.iter().flat_map(|name| [name.as_str(), present_name(name)]).collect();
    if let Some(pattern) = patterns.iter().find(|pattern| !names.iter().any(|name| matches(pattern, name))) {
        match nearest(pattern, &names).as_slice() {
            [] => bail!("no machine matches {pattern:?}: the state and the archive hold none. Check `--config`"),
            nearest => bail!("no machine matches {pattern:?}. The nearest names are {}", nearest.join(", ")),
        }
    }
    let is_chosen = |name: &&str| patterns.is_empty() || patterns.iter().any(|pattern| matches(pattern, name));
    let chosen: BTreeSet<&str> = names.into_iter().filter(is_chosen).map(present_name).collect();
    Ok(chosen.into_iter().map(str::to_owned).collect())
}

fn nearest(pattern: &str, names: &BTreeSet<&str>) -> Vec<String> {
    let letters = |text: &str| -> String {
        text.to_lowercase().chars().filter(|it| it.is_alphanumeric()).take(COMPARED_CHARACTERS).collect()
    };
    let wanted = letters(pattern);
    let mut ranked: Vec<_> = names.iter().map(|name| (strsim::jaro_winkler(&wanted, &letters(name)), name)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.iter().take(NEAR_MISSES_SHOWN).map(|(_, name)| format!("{name:?}")).collect()
}
