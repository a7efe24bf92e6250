//! Writes a table's roles as mappings: one for each type of event that its rows hold.

use std::collections::HashSet;

use serde_json::{Map, Value};
use wearline_schemas::{Action, MachineState, StopKind};

use super::codes::{self, ACTIONS, KINDS};
use super::column::{Column, Content};
use super::draft::Entry;
use super::notation::{self, examples};
use super::table::Table;
use super::vocabulary::*;
use super::words::Words;
use super::{Role, lengths, times};
use crate::event::{EventType, probe};

/// The fields that a mapping reads from a column of the same name, unless it is told not to.
const READING_DEFAULTS: &[&str] = &["element", "quality"];
const STATE_DEFAULTS: &[&str] = &["element", "quality", "reason"];
const STOP_DEFAULTS: &[&str] = &["element", "reason", "end"];
const WORK_DEFAULTS: &[&str] = &["element"];

/// Whether its rows are of several types, or name their type, in Wearline's own columns.
pub(super) fn holds_own_events(table: &Table) -> bool {
    let named = |name: &str| table.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name));
    let is_typed = named("type").is_some_and(|column| column.mostly(|cell| EventType::from_word(cell).is_some()));
    let is_partly_filled = |name: &&str| named(name).is_some_and(|column| column.cells.contains(&""));
    let is_mixed = ["value", "state", "start", "action"].into_iter().filter(is_partly_filled).count() > 1;
    named("machine").is_some() && named("time").or(named("start")).is_some() && (is_typed || is_mixed)
}

/// The entries lack `path`, and also `machine` if no column gives it.
pub(super) fn of_table(table: &Table) -> Result<Vec<Entry>, String> {
    let writer = Writer { table, names: notation::column_names(table) };
    let has = |role| table.column(role).is_some();
    if table.rows() == 0 {
        return Err("it has no rows to guess from".to_owned());
    }
    if !has(Role::Time) && !has(Role::Count) && !table.sample.is_payload() {
        let is_date = |text: &&str| probe::number(text).is_none() && probe::time(text).is_some();
        let top = |column: &Column<'_>| is_date(&column.name) || column.cells.iter().take(3).any(is_date);
        if table.columns.iter().filter(|column| top(column)).count() > 1 {
            return Err(
                "its dates run across the top, but Wearline needs a row for each date. Copy the table, paste it \
                        into a new sheet with Paste Special > Transpose, and run `init` on that"
                    .to_owned(),
            );
        }
        let names: Vec<_> = table.columns.iter().take(30).map(|column| column.name).collect();
        return Err(format!(
            "no column holds dates, or a count of cycles or hours; the columns seem to be {names:?}. If one does, write \
             a [[file]] with `time` and `time_format`"
        ));
    }
    if has(Role::MachineDowntime) {
        return Ok(table.indexes(Role::MachineDowntime).map(|index| writer.stops_of_machine(index)).collect());
    }
    let has_span = table.has_end() || has(Role::Duration);
    let has_measurements = has(Role::Signal) || has(Role::Value) || has(Role::State);
    let is_work_log = table.is_about(&WORK_LOG) && !table.is_about(&STOP_LOG);
    let is_work = has(Role::Action) || (is_work_log && !has_span && !has_measurements && !has(Role::Kind));
    let is_mixed = failures_among_actions(table).is_some();
    let is_stop = match has_span {
        true => !(is_work && is_work_log),
        false if is_work => is_mixed || table.all(Role::Reason).any(|column| column.has(&STOP_LOG)),
        false => {
            let is_described = [Role::Reason, Role::Kind, Role::Element].into_iter().any(has);
            let is_bare_list = table.unused().all(|column| column.content == Content::Empty) && has(Role::Time);
            let is_log = is_described || is_bare_list || table.all(Role::Time).any(|column| column.has(&START));
            !has_measurements && (table.file_name.has(&STOP_LOG) || (is_log && !has(Role::Usage)))
        }
    };
    let entries = [
        has(Role::Signal).then(|| writer.wide_readings()),
        has(Role::Value).then(|| writer.long_readings()),
        has(Role::State).then(|| writer.states()),
        has(Role::Usage).then(|| writer.usage()),
        is_stop.then(|| writer.stops()),
        // With no element, a replacement in a log of stops would renew the whole machine.
        (is_work && (!is_stop || is_mixed || has(Role::Element))).then(|| writer.work(is_stop && !is_mixed)),
    ];
    let entries: Vec<_> = entries.into_iter().flatten().collect();
    if entries.is_empty() {
        return Err("it has times, but no column of readings, stops or maintenance work was recognised".to_owned());
    }
    Ok(entries)
}

fn failures_among_actions(table: &Table) -> Option<Map<String, Value>> {
    let has_span = table.has_end() || table.column(Role::Duration).is_some();
    table.column(Role::Action).filter(|_| !has_span).and_then(codes::failures_among_actions)
}

struct Writer<'a> {
    table: &'a Table<'a>,
    names: Vec<String>,
}

impl Writer<'_> {
    fn reference(&self, role: Role) -> Option<String> {
        self.table.indexes(role).next().map(|index| format!("{{{}}}", self.names[index]))
    }

    fn read(&self, entry: &mut Entry, key: &'static str, role: Role) {
        if let Some((column, reference)) = self.table.column(role).zip(self.reference(role)) {
            entry.set(key, reference, &format!("guess, from {}", examples(column)));
        }
    }

    fn begin(&self, holds: &str) -> Entry {
        let mut entry = Entry::new(holds);
        notation::add_columns(&mut entry, self.table, &self.names);
        let machines: Vec<_> =
            self.table.indexes(Role::Machine).map(|index| format!("{{{}}}", self.names[index])).collect();
        if let Some(column) = self.table.column(Role::Machine) {
            entry.set("machine", machines.join("-"), &format!("guess, from {}", examples(column)));
        }
        entry
    }

    fn finish(&self, mut entry: Entry, defaults: &[&'static str]) -> Entry {
        for key in defaults {
            let is_namesake =
                |column: &Column| column.content != Content::Empty && column.name.eq_ignore_ascii_case(key);
            if entry.get(key).is_none() && self.table.columns.iter().any(is_namesake) {
                entry.set(key, "", "the column of this name seems to mean something else");
            }
        }
        notation::add_captions(&mut entry, self.table, &self.names);
        notation::add_fill_down(&mut entry, self.table, &self.names);
        entry
    }

    fn start(&self) -> Option<String> {
        let parts = times::PARTS.iter().zip(["", "-", "-", " ", ":"]).filter_map(|(part, separator)| {
            let index = self.table.indexes(Role::Time).find(|index| self.table.columns[*index].words.is_only(part))?;
            Some(format!("{separator}{{{}}}", self.names[index]))
        });
        let date = if self.table.all(Role::Time).count() >= 3 { parts.collect() } else { self.reference(Role::Time)? };
        Some(self.reference(Role::Clock).map_or(date.clone(), |clock| format!("{date} {clock}")))
    }

    fn end(&self) -> Option<String> {
        match self.reference(Role::EndClock) {
            Some(clock) => Some(format!("{} {clock}", self.reference(Role::End).or(self.reference(Role::Time))?)),
            None => self.reference(Role::End),
        }
    }

    fn set_time(&self, entry: &mut Entry, key: &'static str) {
        let table = self.table;
        if let Some(start) = self.start() {
            let shown = table.all(Role::Time).chain(table.all(Role::Clock)).filter_map(|column| column.filled().next());
            entry.set(key, start, &format!("guess, from {}", shown.collect::<Vec<_>>().join(" ")));
            notation::add_time_format(entry, table);
        } else if let Some(column) = table.column(Role::Count) {
            self.read(entry, key, Role::Count);
            let (unit, comment) = match column.unit_of_time() {
                Some(unit) => (unit.to_string(), "a count, not a date. The unit is from the column's name"),
                None if column.is_whole_numbers() => ("1h".to_owned(), "guess: a count, not a date. How long is 1?"),
                None => ("1s".to_owned(), "guess: a count, not a date. How long is 1?"),
            };
            entry.set("time_unit", unit, comment);
        } else {
            entry.set(key, "arrival", "guess: the payload has no time of its own");
        }
    }

    fn readings(&self, holds: &str) -> Entry {
        let mut entry = self.begin(holds);
        self.read(&mut entry, "element", Role::Element);
        self.set_time(&mut entry, "time");
        self.read(&mut entry, "quality", Role::Quality);
        if self.table.column(Role::Quality).is_some_and(Column::is_whole_numbers) {
            entry.set("good", "opc-da", "guess: 192 is good");
        }
        notation::add_decimal(&mut entry, self.table);
        entry
    }

    fn wide_readings(&self) -> Entry {
        let mut entry = self.readings("readings, one field or column for each signal");
        let names: Vec<_> = self.table.indexes(Role::Signal).map(|index| self.names[index].as_str()).collect();
        entry.set("values", names.clone(), "guess: remove any that is not a measurement");
        self.set_tag_pattern(&mut entry, &names);
        self.finish(entry, READING_DEFAULTS)
    }

    fn long_readings(&self) -> Entry {
        let mut entry = self.readings("readings, one in each row");
        let names = self.table.column(Role::Parameter).map_or(&[][..], |column| &column.distinct);
        let key = if self.set_tag_pattern(&mut entry, names) { "tag_name" } else { "parameter" };
        self.read(&mut entry, key, Role::Parameter);
        if names.is_empty() {
            entry.set("parameter", "reading", "guess: no column names the signal");
        }
        self.read(&mut entry, "value", Role::Value);
        self.finish(entry, READING_DEFAULTS)
    }

    fn set_tag_pattern(&self, entry: &mut Entry, names: &[&str]) -> bool {
        let Some(split) = TagSplit::of(self.table) else { return false };
        let levels: Vec<_> = match split.levels {
            1 => vec!["{machine}".to_owned()],
            levels => (1..=levels).map(|level| format!("{{part{level}}}")).collect(),
        };
        let machine = levels.join(split.separator);
        let comment = format!("guess: a name such as {} begins with its machine", names[0]);
        entry.set("tag", format!("{machine}{}{{parameter}}", split.separator), &comment);
        if split.levels > 1 {
            entry.set("machine", machine, "");
        }
        true
    }

    fn states(&self) -> Entry {
        let mut entry = self.begin("states");
        self.set_time(&mut entry, "time");
        self.read(&mut entry, "state", Role::State);
        if let Some(column) =
            self.table.column(Role::State).filter(|column| !codes::is_among(column, MachineState::WORDS))
        {
            entry.set("states", codes::states(column), "guess: each is running, idle, planned, fault or off");
        }
        self.read(&mut entry, "element", Role::Element);
        self.read(&mut entry, "reason", Role::Reason);
        if let Some(alarm) =
            self.reference(Role::Reason).filter(|_| self.table.all(Role::State).any(codes::is_alarm_state))
        {
            entry.set("state_signal", alarm, "the end of one alarm does not end another");
        }
        self.finish(entry, STATE_DEFAULTS)
    }

    fn usage(&self) -> Entry {
        let mut entry = self.begin("an hour meter or another counter of usage");
        entry.set("type", "usage", "");
        self.set_time(&mut entry, "time");
        self.read(&mut entry, "value", Role::Usage);
        notation::add_decimal(&mut entry, self.table);
        self.finish(entry, &["quality"])
    }

    fn stops_of_machine(&self, index: usize) -> Entry {
        let (table, name) = (self.table, &self.names[index]);
        let machine = name.strip_suffix(notation::DOWNTIME_SUFFIX).unwrap_or(name).trim();
        let mut entry = self.begin(&format!("stops of {machine}"));
        entry.set("machine", machine, "guess: each column holds the downtime of one machine");
        self.set_time(&mut entry, "start");
        entry.set("duration", format!("{{{name}}}"), "guess: each cell is one stop");
        let in_title = lengths::unit_in_title(table).map(|unit| (unit.to_string(), "guess, from the title"));
        if let Some((unit, comment)) =
            in_title.or_else(|| table.all(Role::MachineDowntime).find_map(notation::duration_unit))
        {
            entry.set("duration_unit", unit, comment);
        }
        notation::add_decimal(&mut entry, table);
        entry.set("kind", "failure", "guess: nothing tells failures from planned stops");
        let no_stop = Map::from_iter([(name.clone(), Value::from(["", "-", "0"].as_slice()))]);
        entry.set("unless", no_stop, "these mean that it did not stop");
        self.finish(entry, STOP_DEFAULTS)
    }

    fn set_duration(&self, entry: &mut Entry, column: &Column) {
        if let Some((hours, minutes)) = self.reference(Role::Duration).zip(self.reference(Role::DurationMinutes)) {
            let minute_cells = self.table.all(Role::DurationMinutes).flat_map(|column| &column.cells);
            if column.cells.iter().zip(minute_cells).any(|(hours, minutes)| hours.is_empty() != minutes.is_empty()) {
                entry
                    .doubts
                    .push("a stop with only hours or only minutes has no end. Type 0 in the other cell".to_owned());
            }
            return entry.set("duration", format!("{hours}h {minutes}m"), "guess: hours and minutes of one length");
        }
        self.read(entry, "duration", Role::Duration);
        if let Some((unit, comment)) = notation::duration_unit(column) {
            entry.set("duration_unit", unit, comment);
        }
        notation::add_decimal(entry, self.table);
    }

    fn set_period(&self, entry: &mut Entry) {
        let table = self.table;
        self.set_time(entry, "start");
        let is_date =
            table.all(Role::Time).all(|it| it.content == Content::Date) && table.column(Role::Clock).is_none();
        let range = table.columns.iter().position(lengths::is_period_of_stop).filter(|_| is_date);
        if let Some((date, range)) = self.start().zip(range) {
            let comment = format!("guess: the first time in {}", examples(&table.columns[range]));
            entry.set("start", format!("{date} {{{}}}", self.names[range]), &comment);
        }
        let has_exact_end = table.column(Role::EndClock).is_some()
            || table.column(Role::End).is_some_and(|column| column.content == Content::Instant);
        match (self.end(), table.column(Role::Duration)) {
            (Some(end), Some(column)) if has_exact_end => {
                let (name, is_preferred) = (column.name, lengths::outranks_end(table));
                if is_preferred {
                    self.set_duration(entry, column);
                } else {
                    entry.set("end", end.as_str(), "guess");
                }
                if lengths::disagrees(table) == Some(true) {
                    let cure = match is_preferred {
                        true => format!("It is used. To use the times, replace `duration` with `end = {end:?}`"),
                        false => {
                            format!("The times are used. To use it, replace `end` with `duration = \"{{{name}}}\"`")
                        }
                    };
                    entry.doubts.push(format!("{name:?} differs from the time between start and end. {cure}"));
                }
            }
            (_, Some(column)) => self.set_duration(entry, column),
            (Some(end), None) => entry.set("end", end, "guess"),
            (None, None) => {
                let start = entry.get("start").cloned().unwrap_or_default();
                entry.set("end", start, "guess: the same as the start");
                entry.doubts.push(
                    "no end or duration was found, so each row is a failure with no downtime. If a column has the \
                     length, replace `end` with `duration = \"{its name}\"`"
                        .to_owned(),
                );
            }
        }
    }

    fn stops(&self) -> Entry {
        let (table, mut entry) = (self.table, self.begin("stops"));
        self.set_period(&mut entry);
        self.read(&mut entry, "element", Role::Element);
        self.read(&mut entry, "reason", Role::Reason);
        // A work order's type, such as "corrective" or "PM", is also the kind of its stop.
        let is_work_type = |column: &Column| column.has(&KIND) && codes::known_share(column, KINDS) >= 0.5;
        let role = match table.column(Role::Kind) {
            Some(_) => Role::Kind,
            None if table.all(Role::Action).any(is_work_type) => Role::Action,
            None => Role::Reason,
        };
        let kinds = table.column(role).and_then(|column| codes::kinds(column, role == Role::Reason));
        let among_actions = failures_among_actions(table).map(|kinds| (Role::Action, kinds));
        match among_actions.or(kinds.map(|kinds| (role, kinds))) {
            Some((role, kinds)) => {
                self.read(&mut entry, "kind", role);
                if !table.all(role).all(|column| codes::is_among(column, StopKind::WORDS)) {
                    entry.set("kinds", kinds, "guess: each is failure, planned, idle or ignore. \"*\" is every other");
                }
            }
            None => entry.set("kind", "failure", "guess: no column tells failures from planned stops"),
        }
        let is_telling = |column: &Column| !codes::is_yes_or_no(column) && !codes::is_among(column, StopKind::WORDS);
        if entry.get("reason").is_none() && table.all(Role::Kind).any(is_telling) {
            self.read(&mut entry, "reason", Role::Kind);
        }
        self.finish(entry, STOP_DEFAULTS)
    }

    fn work(&self, is_during_stops: bool) -> Entry {
        let (table, mut entry) = (self.table, self.begin("maintenance work"));
        self.set_time(&mut entry, "time");
        self.read(&mut entry, "element", Role::Element);
        let mut words = "replace, overhaul, repair, service, inspect or calibrate".to_owned();
        if entry.get("element").is_none() {
            words += ". With no element, the work is on the whole machine";
        }
        if let Some(column) = table.column(Role::Action) {
            self.read(&mut entry, "action", Role::Action);
            let actions = codes::actions(column, if is_during_stops { "ignore" } else { "service" });
            if is_during_stops || !codes::is_among(column, Action::WORDS) {
                entry.set("actions", actions, &format!("guess: each is ignore, {words}"));
            }
        } else {
            let named = table.columns.iter().map(|column| &column.words).chain([&table.file_name]);
            let named = named.filter_map(|words| codes::meaning(words, ACTIONS)).find(|action| *action != "service");
            let action = named.unwrap_or(if entry.get("element").is_some() { "replace" } else { "service" });
            entry.set("action", action, &format!("guess: no column names the work. It is {words}"));
        }
        self.finish(entry, WORK_DEFAULTS)
    }
}

/// How names such as `P1.Temp` or `Pump 1 Vib` divide into a machine and a parameter.
pub(super) struct TagSplit {
    separator: &'static str,
    /// How many parts belong to the machine.
    levels: usize,
}

impl TagSplit {
    /// `None` if a column gives the machine, or the signals' names do not begin with one.
    pub(super) fn of(table: &Table) -> Option<TagSplit> {
        let names: Vec<_> = match table.column(Role::Parameter) {
            Some(column) => column.distinct.clone(),
            None => table.all(Role::Signal).map(|column| column.name).collect(),
        };
        let splits = [".", "/", ":", " - ", "_", " ", "-"].into_iter();
        let mut splits = splits.flat_map(|separator| (1..=4).map(move |levels| TagSplit { separator, levels }));
        splits.find(|split| table.column(Role::Machine).is_none() && split.fits(&names))
    }

    pub(super) fn apply<'n>(&self, name: &'n str) -> Option<(&'n str, &'n str)> {
        let (at, _) = name.match_indices(self.separator).nth(self.levels - 1)?;
        let (machine, parameter) = (&name[..at], &name[at + self.separator.len()..]);
        (machine.split(self.separator).all(|part| !part.is_empty()) && !parameter.is_empty())
            .then_some((machine, parameter))
    }

    fn fits(&self, names: &[&str]) -> bool {
        let Some(pairs) = names.iter().map(|name| self.apply(name)).collect::<Option<Vec<_>>>() else { return false };
        let (machines, parameters): (HashSet<_>, HashSet<_>) = pairs.iter().copied().unzip();
        let is_machine = |machine: &&str| {
            let (words, last) = (Words::new(machine), machine.rsplit(self.separator).next().unwrap_or_default());
            let is_named = words.has(&MACHINE) || words.has(&MACHINE_LIKE);
            let is_numbered = last.contains(|character: char| character.is_ascii_digit());
            (is_named || !(words.has(&MEASURE) || words.has(&PARAMETER) || words.has(&PART)))
                && (is_numbered || (is_named && (last.len() == 1 || self.separator == ".")))
        };
        machines.len() > 1 && parameters.len() < pairs.len() && machines.iter().all(is_machine)
    }
}
