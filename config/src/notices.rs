//! What is doubtful in settings that are valid.

use wearline_schemas::Notice;
use wearline_schemas::plant::{Every, ShadowedEntry};

use crate::repair::months_as_days;
use crate::settings::Settings;

const SHADOWED_ENTRY: &str = "shadowed_entry";
const DOUBTFUL_SETTING: &str = "doubtful_setting";
/// Finding a line parses the file again, and one wildcard can cover thousands of entries.
const MAX_NOTICES: usize = 20;
/// Nobody plans work every few minutes, or further ahead than this many months.
const MAX_MONTHS: i64 = 60;

impl Settings {
    /// A notice for each entry that can never apply and each line that is probably not meant as it reads. Each comes
    /// after its place, such as `plant.toml, line 12`.
    pub fn notices(&self) -> Vec<(String, Notice)> {
        let doubts = self.minutes_for_months().into_iter().chain(self.escapes_in_paths()).chain(self.stray_last_line());
        let doubts = doubts.map(|(place, message)| (place, Notice::new(DOUBTFUL_SETTING, message)));
        self.shadowed_notices().into_iter().chain(doubts).collect()
    }

    fn minutes_for_months(&self) -> Vec<(String, String)> {
        let plant = self.plant_settings();
        let tasks = plant.task.iter().enumerate().filter_map(|(index, task)| match task.every {
            Some(Every::Span(span)) => Some(("task", index, "every", span)),
            _ => None,
        });
        let inspections = plant.parameter.iter().enumerate().filter_map(|(index, parameter)| {
            Some(("parameter", index, "inspection_interval", parameter.inspection_interval?))
        });
        let short = tasks.chain(inspections).filter(|(.., span)| span.micros() <= MAX_MONTHS * 60_000_000);
        let doubts = short.take(MAX_NOTICES).filter_map(|(table, index, name, _)| {
            let key = format!("{table}[{index}].{name}");
            let written = self.document().written_value(&key)?.split(['"', '\'']).nth(1)?;
            let count: f64 = written.trim().strip_suffix('m')?.trim().parse().ok()?;
            let clock = if table == "task" { " with clock = \"calendar\"" } else { "" };
            let message = format!(
                "\"{written}\" is {count} minutes. For {count} months, write {name} = {}{clock}. If you do mean minutes, \
                 write {name} = \"{count}min\".",
                months_as_days(count)
            );
            Some((self.document().place_of(&key), message))
        });
        doubts.collect()
    }

    /// `"C:\temp"` is valid, but holds a tab.
    fn escapes_in_paths(&self) -> Vec<(String, String)> {
        let doubts = self.lines().filter_map(|(offset, line)| {
            let (key, value) = line.split_once('=')?;
            let (key, path) = (key.trim(), value.trim().strip_prefix('"')?.split('"').next()?);
            let is_path = ["path", "data_dir", "priors"].contains(&key) || key.ends_with("_file");
            (is_path && path.replace("\\\\", "").contains('\\') && !path.contains("\\u")).then(|| {
                let message = format!(
                    "between double quotes, \\t is a tab and \\n is a line break. Write: {key} = \"{}\"",
                    path.replace("\\\\", "/").replace('\\', "/")
                );
                (self.document().place_at(Some(offset)), message)
            })
        });
        doubts.take(MAX_NOTICES).collect()
    }

    /// `timezone` and `window` are also keys of some tables, so at the end of the file they may be valid by chance.
    fn stray_last_line(&self) -> Option<(String, String)> {
        let lines: Vec<_> = self.lines().filter(|(_, line)| !line.starts_with('#')).collect();
        let last = lines.iter().rposition(|(_, line)| !line.is_empty())?;
        let (offset, line) = lines[last];
        let key = line.split_once('=')?.0.trim();
        let (_, header) = lines[..last].iter().rfind(|(_, line)| line.starts_with('['))?;
        let is_apart = lines[last - 1].1.is_empty();
        (is_apart && ["timezone", "window"].contains(&key) && !self.written().ok()?.has(key)).then(|| {
            let message = format!(
                "this `{key}` applies only to the {header} above it. For the whole plant, move it to the top of the \
                 file. Otherwise, remove the empty line above it."
            );
            (self.document().place_at(Some(offset)), message)
        })
    }

    /// The file's lines, trimmed, each after its offset.
    fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        self.document().text().split_inclusive('\n').scan(0, |end, line| {
            *end += line.len();
            Some((*end - line.len(), line.trim()))
        })
    }

    fn shadowed_notices(&self) -> Vec<(String, Notice)> {
        let entries = self.plant_settings().shadowed_entries();
        let mut notices: Vec<_> = entries.iter().take(MAX_NOTICES).map(|entry| self.shadowed_notice(entry)).collect();
        if entries.len() > MAX_NOTICES {
            let message = format!("{} more entries never apply, for the same reason.", entries.len() - MAX_NOTICES);
            notices.push((self.document().place_of(""), Notice::new(SHADOWED_ENTRY, message)));
        }
        notices
    }

    fn shadowed_notice(&self, entry: &ShadowedEntry) -> (String, Notice) {
        let ShadowedEntry { table, position, earlier_position, names, earlier_names, key } = entry;
        let place = |position| self.document().place_of(&format!("{table}[{position}].{}", key.unwrap_or_default()));
        let part = key.map(|key| format!("`{key}` of ")).unwrap_or_default();
        let message = format!(
            "{part}the [[{table}]] for {names} never applies, because the earlier one for {earlier_names} ({}) covers \
             it, and the first entry that matches is used. Move it above that one, or remove it.",
            place(earlier_position)
        );
        (place(position), Notice::new(SHADOWED_ENTRY, message))
    }
}
