//! The names of sources and sinks, which end up in file names, consumer groups and metrics.

use std::collections::BTreeSet;

use wearline_schemas::SettingError;

const MOST_NAME_BYTES: usize = 40;

/// Checks the names that the entries of `table` were given, and names the others after their kind: `mqtt`, `mqtt-2`.
pub fn assign_names<'a>(
    table: &str,
    entries: impl Iterator<Item = (&'a mut Option<String>, &'static str)>,
) -> Result<(), SettingError> {
    let mut taken = BTreeSet::new();
    let mut unnamed = Vec::new();
    for (index, (slot, kind)) in entries.enumerate() {
        let Some(name) = slot else {
            unnamed.push((slot, kind));
            continue;
        };
        let refuse = |problem: String| Err(SettingError::new(format!("{table}[{index}].name"), problem));
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if !is_plain || !(1..=MOST_NAME_BYTES).contains(&name.len()) {
            return refuse(format!("use between 1 and {MOST_NAME_BYTES} ASCII letters, digits, `-` and `_`"));
        }
        if !taken.insert(name.clone()) {
            return refuse(format!("another {table} is named {name:?}; give each a name of its own"));
        }
    }
    for (slot, kind) in unnamed {
        let numbered = (2..).map(|number| format!("{kind}-{number}"));
        *slot = std::iter::once(kind.to_owned()).chain(numbered).find(|name| taken.insert(name.clone()));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(given: &[Option<&str>]) -> Result<Vec<String>, SettingError> {
        let mut names: Vec<_> = given.iter().map(|name| name.map(str::to_owned)).collect();
        assign_names("sink", names.iter_mut().map(|name| (name, "mqtt")))?;
        Ok(names.into_iter().flatten().collect())
    }

    #[test]
    fn default_names_step_around_given_ones() {
        assert_eq!(named(&[None, None, Some("mqtt-2")]).unwrap(), ["mqtt", "mqtt-3", "mqtt-2"]);
        assert_eq!(named(&[Some("a"), Some("a")]).unwrap_err().key, "sink[1].name");
        assert_eq!(named(&[Some("../a")]).unwrap_err().key, "sink[0].name");
    }
}
