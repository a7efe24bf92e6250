//! The signals of one machine that the settings were probably meant to describe.
//!
//! Nothing here is saved. It follows from the names and the settings alone, in whatever order the names arrived, so a
//! notice goes as soon as the settings are put right.

use wearline_schemas::{Notice, Span, Time};

use super::spelling::{Likeness, Spelling, is_pattern};
use crate::plant::Plant;

const MAX_CANDIDATES: usize = 32;
/// Two signals whose newest readings are this close are both still arriving.
const TOGETHER: Span = Span::from_days(1);

/// Which near misses are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Period {
    /// Not those that the sender has since put right.
    Present,
    WholeHistory,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct NearMisses {
    /// Sorted by their names, of which the first are kept.
    candidates: Vec<Candidate>,
    has_described_signal: bool,
}

#[derive(Clone, Debug)]
struct Candidate {
    /// The element and the parameter that arrived.
    names: [String; 2],
    cause: Cause,
    notice: Notice,
}

#[derive(Clone, Debug)]
enum Cause {
    /// The element or the parameter is nearly `meant`, which may hold patterns.
    Signal { meant: [String; 2], likeness: Likeness },
    /// The machine's name is nearly that of the entry.
    MachineSlip,
    /// An entry describes this very signal, but only for machines of quite another name.
    OtherMachine,
}

impl NearMisses {
    /// Call it once for each signal, with the names of its machine, element and parameter.
    pub(crate) fn add(&mut self, names: [&str; 3], plant: &Plant) {
        let [machine, element, parameter] = names;
        if plant.uses(machine, element, parameter) {
            self.has_described_signal = true;
            return;
        }
        let at = self.candidates.partition_point(|each| [&*each.names[0], &*each.names[1]] < [element, parameter]);
        if at < MAX_CANDIDATES
            && let Some(candidate) = Candidate::find(names, plant)
        {
            self.candidates.insert(at, candidate);
            self.candidates.truncate(MAX_CANDIDATES);
        }
    }

    /// `newest` gives the time of the newest reading of an element and a parameter. With `true`, they are patterns.
    pub(crate) fn notices(
        &self,
        period: Period,
        newest: impl Fn([&str; 2], bool) -> Option<Time>,
    ) -> impl Iterator<Item = &Notice> {
        // One notice says enough about the machine's own name.
        let mut has_named_machine = false;
        let applies = move |candidate: &&Candidate| match &candidate.cause {
            Cause::OtherMachine if self.has_described_signal => false,
            Cause::OtherMachine | Cause::MachineSlip => !std::mem::replace(&mut has_named_machine, true),
            Cause::Signal { meant, likeness } => {
                let own = newest(candidate.names.each_ref().map(String::as_str), false);
                let meant = newest(meant.each_ref().map(String::as_str), meant.iter().any(|name| is_pattern(name)));
                match own.zip(meant) {
                    Some((own, meant)) if meant - own > TOGETHER => period == Period::WholeHistory,
                    // Two spellings that arrive side by side are two signals.
                    Some((own, meant)) if own - meant <= TOGETHER => *likeness == Likeness::Restyled,
                    _ => true,
                }
            }
        };
        self.candidates.iter().filter(applies).map(|candidate| &candidate.notice)
    }
}

impl Candidate {
    fn find(names: [&str; 3], plant: &Plant) -> Option<Candidate> {
        let entries = &plant.described_names.0;
        let spellings = (!entries.is_empty()).then(|| names.map(Spelling::new))?;
        let compare = |entry: &[Spelling; 3]| {
            let near = |at: usize| Some(entry[at].likeness(&spellings[at])).filter(|it| *it != Likeness::Different);
            let signal = near(2)?.max(near(1)?);
            let machine = entry[0].likeness(&spellings[0]);
            let is_exact = signal == Likeness::Matches && !is_pattern(&entry[2].text);
            (machine != Likeness::Different || is_exact).then_some((machine, signal))
        };
        let compared = entries.iter().filter_map(|entry| Some((compare(entry)?, entry)));
        let ((of_machine, likeness), entry) = compared.min_by_key(|(likenesses, _)| *likenesses)?;
        let [machine, element, parameter] = names;
        let meant = |at: usize| match entry[at].likeness(&spellings[at]) {
            Likeness::Matches => names[at].to_owned(),
            _ => entry[at].text.clone(),
        };
        let cause = match of_machine {
            Likeness::Matches => Cause::Signal { meant: [meant(1), meant(2)], likeness },
            Likeness::Different if plant.names_machine(machine) => return None,
            Likeness::Different => Cause::OtherMachine,
            Likeness::Restyled | Likeness::Misspelt => Cause::MachineSlip,
        };
        let differences = ["machine", "element", "parameter"].into_iter().enumerate().filter_map(|(at, part)| {
            let meant = meant(at);
            (meant != names[at]).then(|| format!("the {part} {meant:?} where the readings have {:?}", names[at]))
        });
        let cure = match cause {
            Cause::OtherMachine => {
                "Correct the name, or add an entry for this machine. If it needs none, name it in a [[machine]]."
            }
            _ => "Names must match exactly, so correct the settings, the mapping or the sender.",
        };
        let message = format!(
            "No setting describes {element}/{parameter}, so it gets no date and no alert. The nearest entry has {}. \
             {cure}",
            differences.collect::<Vec<_>>().join(", and ")
        );
        let names = [element, parameter].map(str::to_owned);
        let [element, parameter] = names.clone().map(Some);
        Some(Candidate {
            names,
            cause,
            notice: Notice { element, parameter, ..Notice::new(Notice::NEAR_MISS, message) },
        })
    }
}
