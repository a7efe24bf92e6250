//! What is doubtful in settings that are valid.

use wearline_schemas::Notice;
use wearline_schemas::plant::ShadowedEntry;

use crate::settings::Settings;

const SHADOWED_ENTRY: &str = "shadowed_entry";
/// Finding a line parses the file again, and one wildcard can cover thousands of entries.
const MAX_NOTICES: usize = 20;

impl Settings {
    /// A notice for each entry that can never apply, after its place, such as `plant.toml, line 12`.
    pub fn notices(&self) -> Vec<(String, Notice)> {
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
