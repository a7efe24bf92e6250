//! Translates a plant's codes for states, qualities and reasons into Wearline's values.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use wearline_schemas::{Action, MachineState, SettingError, StopKind};

use super::Mapping;
use super::pattern::Pattern;
use super::spelling::is_misspelling;
use crate::event::{Field, Fields};
use crate::reject::DecodeError;
use crate::value::Value;

/// A code that gives no event.
const IGNORE: &str = "ignore";
/// What a fault word or a fault bit reads when there is no fault.
const ZEROS: [&str; 2] = ["0", "false"];

/// PackML's states in the order of their numbers, from 1, each with its machine state. A hold has its cause inside the
/// machine and a suspension outside it, so only a hold is a fault.
const PACKML: [(&str, &str); 17] = [
    ("clearing", "fault"),
    ("stopped", "idle"),
    ("starting", "idle"),
    ("idle", "idle"),
    ("suspended", "idle"),
    ("execute", "running"),
    ("stopping", "idle"),
    ("aborting", "fault"),
    ("aborted", "fault"),
    ("holding", "fault"),
    ("held", "fault"),
    ("unholding", "fault"),
    ("suspending", "idle"),
    ("unsuspending", "idle"),
    ("resetting", "idle"),
    ("completing", "running"),
    ("complete", "idle"),
];

/// Codes match in any case. An exact code wins over one with `*`, and a longer pattern over a shorter.
#[derive(Clone, Debug, Default)]
pub(super) struct CodeTable {
    exact: HashMap<String, String>,
    patterns: Vec<(Pattern, String)>,
    /// The text of each of `patterns`.
    pattern_keys: Vec<String>,
}

impl CodeTable {
    fn new<'a>(entries: impl IntoIterator<Item = (&'a String, &'a String)>) -> CodeTable {
        let lowered = entries.into_iter().map(|(code, word)| (code.trim().to_lowercase(), word.clone()));
        let (mut patterns, exact): (Vec<_>, Vec<_>) = lowered.partition(|(code, _)| code.contains('*'));
        patterns.sort_by_key(|(code, _)| std::cmp::Reverse(code.len()));
        let pattern_keys = patterns.iter().map(|(code, _)| code.clone()).collect();
        let patterns = patterns.into_iter().map(|(code, word)| (Pattern::glob(&code), word)).collect();
        CodeTable { exact: exact.into_iter().collect(), patterns, pattern_keys }
    }

    pub(super) fn listing(codes: &[String]) -> CodeTable {
        CodeTable::new(codes.iter().zip(codes))
    }

    fn of_words(key: &str, entries: &BTreeMap<String, String>, words: &[&str]) -> Result<CodeTable, SettingError> {
        match entries.iter().find(|(_, word)| *word != IGNORE && !words.contains(&word.as_str())) {
            Some((code, word)) => Err(SettingError::new(
                key,
                format!("{code:?} is given as {word:?}; use one of {}, {IGNORE}", words.join(", ")),
            )),
            None => Ok(CodeTable::new(entries)),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.exact.is_empty() && self.patterns.is_empty()
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.exact.values().chain(self.patterns.iter().map(|(_, word)| word)).map(String::as_str)
    }

    /// What `"*"` gives.
    pub(super) fn fallback(&self) -> Option<&str> {
        self.pattern_keys.iter().position(|key| key == "*").map(|at| self.patterns[at].1.as_str())
    }

    /// Each key that matches none of these lower-case codes, with a code of nearly its spelling that falls to `"*"`.
    pub(super) fn misspelt_keys(&self, codes: &BTreeSet<String>) -> Vec<(String, String)> {
        let patterns = || self.pattern_keys.iter().zip(&self.patterns).filter(|(key, _)| *key != "*");
        let is_listed =
            |code: &str| self.exact.contains_key(code) || patterns().any(|(_, (pattern, _))| pattern.is_match(code));
        let unlisted: Vec<_> = codes.iter().filter(|code| !is_listed(code)).collect();
        let unused_patterns = patterns().filter(|(_, (pattern, _))| !codes.iter().any(|code| pattern.is_match(code)));
        let unused = self.exact.iter().filter(|(key, _)| !codes.contains(*key));
        let unused = unused.chain(unused_patterns.map(|(key, (_, word))| (key, word)));
        let meant = |(key, _): (&String, &String)| {
            let is_meant = |code: &str| {
                is_misspelling(key, code)
                    || (key.contains('*') && code.split(' ').any(|word| is_misspelling(key, word)))
            };
            unlisted.iter().find(|code| is_meant(code)).map(|code| (key.clone(), (*code).clone()))
        };
        let mut found: Vec<_> =
            unused.filter(|(_, word)| Some(word.as_str()) != self.fallback()).filter_map(meant).collect();
        found.sort();
        found
    }

    /// An absent value is the code `""`, which no `*` matches.
    pub(super) fn get(&self, code: &Value) -> Option<&str> {
        if self.is_empty() {
            return None;
        }
        if code.is_absent() {
            return self.exact.get("").map(String::as_str);
        }
        let code = code.as_text()?.trim().to_lowercase();
        let by_pattern = || self.patterns.iter().find(|(pattern, _)| pattern.is_match(&code)).map(|(_, word)| word);
        self.exact.get(&code).or_else(by_pattern).map(String::as_str)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Codes {
    good: CodeTable,
    good_range: Option<std::ops::Range<i64>>,
    pub words: [(Field, CodeTable); 3],
    /// The fault bits, lowest first, each with its element.
    bits: Vec<(u32, String)>,
    elements: CodeTable,
    reasons: CodeTable,
}

impl Codes {
    pub(super) fn new(mapping: &Mapping) -> Result<Codes, SettingError> {
        let mut states = CodeTable::of_words("states", &mapping.states, MachineState::WORDS)?;
        for (number, (name, state)) in (1..).zip(PACKML).filter(|_| mapping.packml) {
            let codes = [format!("{number}"), name.to_owned()];
            let state = codes.iter().find_map(|code| states.exact.get(code)).map_or(state, String::as_str).to_owned();
            states.exact.extend(codes.map(|code| (code, state.clone())));
        }
        let bit = |(bit, element): (&String, &String)| match bit.parse() {
            Ok(bit @ 0..64) => Ok((bit, element.clone())),
            _ => Err(SettingError::new("bits", format!("{bit:?} is not a bit; number them from 0, the lowest, to 63"))),
        };
        let mut bits = mapping.bits.iter().map(bit).collect::<Result<Vec<_>, _>>()?;
        bits.sort();
        Ok(Codes {
            good: CodeTable::listing(&mapping.good.0),
            good_range: mapping.good.0.iter().find_map(|name| match name.as_str() {
                "opc-da" => Some(192..256),
                "opc-ua" => Some(0..1 << 30),
                _ => None,
            }),
            words: [
                (Field::State, states),
                (Field::Kind, CodeTable::of_words("kinds", &mapping.kinds, StopKind::WORDS)?),
                (Field::Action, CodeTable::of_words("actions", &mapping.actions, Action::WORDS)?),
            ],
            bits,
            elements: CodeTable::new(&mapping.elements),
            reasons: CodeTable::new(&mapping.reasons),
        })
    }

    fn states(&self) -> &CodeTable {
        &self.words[0].1
    }

    /// Whether states come as codes, rather than in Wearline's own words.
    pub(super) fn has_state_codes(&self) -> bool {
        !self.states().is_empty() || !self.bits.is_empty()
    }

    /// Whether the tables show that the tag can end a stop that it has begun.
    pub(super) fn can_say_running(&self) -> bool {
        let is_listed = |code| self.states().get(&Value::text(code)).is_some();
        self.states().words().any(|word| word == "running")
            || (!self.bits.is_empty() && !is_listed("0"))
            || (is_listed("false") && !is_listed("true"))
    }

    /// Whether this is a fault word whose zero is set to `ignore`, because another tag tells when the machine runs.
    pub(super) fn reports_faults_only(&self) -> bool {
        let states = self.states();
        ZEROS.iter().any(|zero| states.get(&Value::text(*zero)) == Some(IGNORE))
            && states.words().all(|word| word == IGNORE || word == "fault")
            && (!self.bits.is_empty() || states.words().any(|word| word == "fault"))
    }

    /// Whether a code can put a fault on an element other than this one.
    pub(super) fn blames_other_than(&self, element: &str) -> bool {
        self.bits.iter().map(|(_, name)| name.as_str()).chain(self.elements.words()).any(|name| name != element)
    }

    /// Replaces the codes in `fields`. Returns `false` if one is set to `ignore`, so that there is no event.
    pub(super) fn translate<'a>(&'a self, fields: &mut Fields<'a>) -> Result<bool, DecodeError> {
        if !self.good.is_empty() && fields.has(Field::Quality) {
            let code = &fields[Field::Quality];
            match (self.good.get(code), &self.good_range, whole_number(code)) {
                (Some(_), ..) => fields[Field::Quality] = Value::Bool(true),
                (None, Some(range), Some(code)) => fields[Field::Quality] = Value::Bool(range.contains(&code)),
                // OPC's qualities also come by name, which needs no table.
                (None, Some(_), None) => {}
                (None, None, _) => fields[Field::Quality] = Value::Bool(false),
            }
        }
        // Where no other field gives a reason, the code of the state or the kind is used as the reason.
        let has_reason_codes = !self.elements.is_empty() || !self.reasons.is_empty();
        if has_reason_codes && !fields.has(Field::Reason) {
            let code = [Field::State, Field::Kind].into_iter().map(|field| &fields[field]);
            let code = code.into_iter().find(|code| self.elements.get(code).or(self.reasons.get(code)).is_some());
            fields[Field::Reason] = code.cloned().unwrap_or_default();
        }
        for (field, table) in &self.words {
            match table.get(&fields[*field]) {
                // No other signal can end this word's fault, so its zero must get through.
                Some(IGNORE) if *field == Field::State && fields.has(Field::FaultsOnly) && is_zero(&fields[*field]) => {
                    fields[*field] = Value::text("running");
                }
                Some(IGNORE) => return Ok(false),
                Some(word) => fields[*field] = Value::text(word),
                None if *field == Field::State && !self.bits.is_empty() => self.read_bits(fields)?,
                None => {}
            }
        }
        for (field, table) in [(Field::Element, &self.elements), (Field::Reason, &self.reasons)] {
            if let Some(text) = table.get(&fields[Field::Reason]) {
                fields[field] = Value::text(text);
            }
        }
        Ok(true)
    }

    fn read_bits<'a>(&'a self, fields: &mut Fields<'a>) -> Result<(), DecodeError> {
        let word = &fields[Field::State];
        let word = whole_number(word)
            .ok_or_else(|| format!("`bits` needs a whole number, but the value is {}", word.brief()))?;
        let Some((bit, element)) = self.bits.iter().find(|(bit, _)| word >> bit & 1 == 1) else {
            fields[Field::State] = Value::text("running");
            return Ok(());
        };
        fields[Field::State] = Value::text("fault");
        fields[Field::Element] = Value::text(element);
        if !fields.has(Field::Reason) {
            fields[Field::Reason] = Value::text(format!("bit {bit}"));
        }
        Ok(())
    }
}

fn is_zero(value: &Value) -> bool {
    value.as_text().is_some_and(|text| ZEROS.iter().any(|zero| text.trim().eq_ignore_ascii_case(zero)))
}

fn whole_number(value: &Value) -> Option<i64> {
    let text = value.as_text()?;
    let text = text.trim();
    match text.strip_prefix("0x").or(text.strip_prefix("16#")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok().map(u64::cast_signed),
        None => text.parse().ok().or_else(|| text.parse().ok().map(u64::cast_signed)),
    }
}
