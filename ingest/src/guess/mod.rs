//! Guesses the settings that read a file or a payload, from its header and its values.
//!
//! [`samples`] reads the start of a file. All the rest is data in, data out: [`roles`] says what each column is for, and
//! [`draft`] gives the settings.

mod codes;
mod column;
mod draft;
mod entries;
mod lengths;
mod names;
mod notation;
mod payload;
mod role;
mod roles;
mod sample;
mod table;
mod times;
mod vocabulary;
mod words;

pub use self::draft::{Draft, Entry, Key};
pub use self::role::Role;
pub use self::sample::{Sample, SampleFormat, samples};
use self::table::Table;

/// What each of the sample's columns is probably for.
pub fn roles(sample: &Sample) -> Vec<Role> {
    guessed(&[sample]).roles
}

/// Settings for all the samples. Those with the same columns share their entries.
pub fn draft(samples: &[Sample]) -> Draft {
    let mut layouts: Vec<Vec<&Sample>> = Vec::new();
    for sample in samples {
        match layouts.iter_mut().find(|layout| layout[0].has_layout_of(sample)) {
            Some(layout) => layout.push(sample),
            None => layouts.push(vec![sample]),
        }
    }
    let mut draft = Draft::default();
    for layout in &layouts {
        let others = layouts.iter().filter(|other| !std::ptr::eq(*other, layout)).flatten();
        let others: Vec<_> = others.copied().filter(|other| !other.is_payload()).collect();
        add(&mut draft, &guessed(layout), layout, &others);
    }
    draft
}

/// Settings for one sample, with one role for each column. Columns beyond `roles` are not used.
pub fn draft_with_roles(sample: &Sample, roles: &[Role]) -> Draft {
    let (mut table, mut draft) = (Table::new(&[sample]), Draft::default());
    table.roles.iter_mut().zip(roles).for_each(|(role, given)| *role = *given);
    add(&mut draft, &table, &[sample], &[]);
    draft
}

fn guessed<'a>(layout: &[&'a Sample]) -> Table<'a> {
    let mut table = Table::new(layout);
    roles::assign(&mut table);
    table
}

/// `others` are the tables of other layouts, which the new entries must not read.
fn add(draft: &mut Draft, table: &Table, layout: &[&Sample], others: &[&Sample]) {
    if let SampleFormat::Payload(bytes) = &table.sample.format {
        return payload::add(draft, table, bytes);
    }
    if entries::holds_own_events(table) {
        draft.notes.push(format!("{} holds Wearline's own events, which need no [[file]].", table.sample.place()));
        draft.has_other_signals |= table.columns.iter().any(|column| column.name.eq_ignore_ascii_case("parameter"));
        return;
    }
    let scopes = names::scopes(table, layout, others);
    match entries::of_table(table) {
        Ok(entries) => {
            for scope in &scopes {
                draft.entries.extend(entries.iter().map(|entry| scope.apply(entry)));
            }
            draft.add_signals(table);
        }
        Err(problem) => draft.problems.extend(layout.iter().map(|sample| format!("{}: {problem}", sample.place()))),
    }
}
