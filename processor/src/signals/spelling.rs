//! Tells a slip in a name from a name that is meant to be different.

use wearline_schemas::plant::matches;

/// Edit distance costs the product of two lengths, so only this many characters are compared.
const MAX_COMPARED: usize = 64;
/// Shorter words that differ by a letter are mostly different words or codes, as `de` and `nde` are.
const MIN_MISSPELT: usize = 5;
const MIN_TRANSPOSED: usize = 4;
const MIN_TWICE_MISSPELT: usize = 9;
/// In shorter names, case can carry meaning, as in `T` and `t`.
const MIN_RESTYLED: usize = 3;

/// How a name relates to a name or pattern in the settings, the closest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    Matches,
    /// Only case, spacing or leading zeros differ.
    Restyled,
    /// One word is a letter or two away.
    Misspelt,
    Different,
}

/// A name or a pattern, split into lower-case words and numbers.
#[derive(Clone, Debug)]
pub(super) struct Spelling {
    pub text: String,
    /// With one space between them.
    words: String,
    is_pattern: bool,
}

impl Spelling {
    pub(super) fn new(text: &str) -> Spelling {
        let mut words = String::with_capacity(text.len() + 2);
        let mut previous = ' ';
        for next in text.chars().map(|each| if is_separator(each) { ' ' } else { each }) {
            let starts_word = previous == ' '
                || previous.is_lowercase() && next.is_uppercase()
                || previous.is_alphabetic() && next.is_numeric()
                || previous.is_numeric() && next.is_alphabetic();
            if next != ' ' {
                if starts_word && !words.is_empty() {
                    words.push(' ');
                } else if next.is_numeric() && (words == "0" || words.ends_with(" 0")) {
                    words.pop();
                }
                words.extend(next.to_lowercase());
            }
            previous = next;
        }
        Spelling { text: text.to_owned(), words, is_pattern: is_pattern(text) }
    }

    /// `self` is from the settings, and `name` has arrived.
    pub(super) fn likeness(&self, name: &Spelling) -> Likeness {
        if matches(&self.text, &name.text) {
            Likeness::Matches
        } else if self.is_restyled_as(name) {
            if name.words.chars().count() < MIN_RESTYLED { Likeness::Misspelt } else { Likeness::Restyled }
        } else if self.is_misspelt_as(name) {
            Likeness::Misspelt
        } else {
            Likeness::Different
        }
    }

    /// From 0 for a match to 1 for names that have nothing in common.
    pub(super) fn distance(&self, name: &Spelling) -> f64 {
        let start = |words: &str| words.chars().take(MAX_COMPARED).collect::<String>();
        match self.likeness(name) {
            Likeness::Matches => 0.0,
            Likeness::Restyled => 0.01,
            Likeness::Misspelt => 0.02,
            Likeness::Different => 1.0 - 0.9 * strsim::normalized_levenshtein(&start(&self.words), &start(&name.words)),
        }
    }

    /// Equal for names that differ only in case, spacing or leading zeros.
    pub(super) fn without_style(&self) -> (Vec<u8>, Vec<String>) {
        (self.letters().collect(), self.numbers().map(str::to_owned).collect())
    }

    fn is_restyled_as(&self, name: &Spelling) -> bool {
        if self.is_pattern {
            return matches(&self.words, &name.words) || matches(&self.text.to_lowercase(), &name.text.to_lowercase());
        }
        self.letters().eq(name.letters()) && self.numbers().eq(name.numbers())
    }

    fn is_misspelt_as(&self, name: &Spelling) -> bool {
        let (mut own, mut others) = (self.words.split(' '), name.words.split(' '));
        let mut has_slip = false;
        loop {
            match (own.next(), others.next()) {
                (None, None) => return has_slip,
                (Some(word), Some(other)) if matches(word, other) => {}
                (Some(word), Some(other)) if !has_slip && is_misspelling(word, other) => has_slip = true,
                _ => return false,
            }
        }
    }

    fn letters(&self) -> impl Iterator<Item = u8> {
        self.words.bytes().filter(|byte| *byte != b' ')
    }

    fn numbers(&self) -> impl Iterator<Item = &str> {
        self.words.split(' ').filter(|word| word.starts_with(char::is_numeric))
    }
}

pub(super) fn is_pattern(text: &str) -> bool {
    text.contains(['*', '?'])
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, '_' | '-' | '.' | '/' | ':' | '\u{200b}' | '\u{2010}'..='\u{2015}')
}

/// Another first letter makes another word (`motor`, `rotor`), and another last one a sibling (`phasea`, `phaseb`).
fn is_misspelling(word: &str, other: &str) -> bool {
    if word.chars().next() != other.chars().next() {
        return false;
    }
    let lengths = [word, other].map(|each| each.chars().count());
    let longer = lengths[0].max(lengths[1]);
    let is_alphabetic = word.chars().chain(other.chars()).all(char::is_alphabetic);
    if !is_alphabetic || longer > MAX_COMPARED || lengths[0].abs_diff(lengths[1]) > 2 {
        return false;
    }
    let has_same_end = word.chars().next_back() == other.chars().next_back();
    match strsim::osa_distance(word, other) {
        1 if strsim::hamming(word, other) == Ok(2) => longer >= MIN_TRANSPOSED,
        1 => longer >= MIN_MISSPELT && (has_same_end || lengths[0] != lengths[1]),
        2 => longer >= MIN_TWICE_MISSPELT && has_same_end,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_all(expected: Likeness, pairs: &str) {
        for (described, name) in pairs.split(',').map(|pair| pair.split_once('=').unwrap()) {
            assert_eq!(Spelling::new(described).likeness(&Spelling::new(name)), expected, "{described} and {name}");
        }
    }

    #[test]
    fn slips_are_recognised() {
        assert_all(Likeness::Restyled, "vibration=Vibration,oil_temp=OilTemp,oil_temp=oil\u{a0}temp,oiltemp=oil-temp");
        assert_all(Likeness::Restyled, "pump-*=Pump_7,pump-*=pump7,pump-7=pump-07,line?-a=LINE1-A,зазор=Зазор");
        assert_all(Likeness::Misspelt, "vibration=vibraton,temp=tmep,temperature=temperatur,temperature=tempurture");
        assert_all(Likeness::Misspelt, "bearing=bearings,pump-*=pmup-7,oil_pressure=Oil presure,t=T");
    }

    #[test]
    fn siblings_and_other_words_are_different() {
        assert_all(
            Likeness::Different,
            "sensor_2=sensor_3,sensor_2=sensor_21,sensor_11=sensor_1_1,sensor_10=sensor_100",
        );
        assert_all(Likeness::Different, "temp_in=temp_out,vibration_x=vibration_y,phasea=phaseb,vibration=vibration2");
        assert_all(Likeness::Different, "motor=rotor,bearing_de=bearing_nde,HUFL=HULL,temp_*=temperature,flow=flow%");
        assert_all(Likeness::Different, "acceleration=deceleration,temperaturemin=temperaturemax,pump-*=pumphouse");
    }
}
