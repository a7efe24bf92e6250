//! Finds a vocabulary's words in a header, a cell or a file's name.

use std::sync::OnceLock;

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

use super::vocabulary::FILLER;

/// Only the start of a long text is looked at.
const MAX_CHARACTERS: usize = 120;

/// A text as lower-case words with no accents, each between spaces: `machineID` is ` machine id `.
#[derive(Clone, Debug)]
pub(super) struct Words(String);

impl Words {
    pub(super) fn new(text: &str) -> Words {
        let characters: Vec<_> = without_accents(text.chars().take(MAX_CHARACTERS)).collect();
        let mut words = String::from(" ");
        for (index, &character) in characters.iter().enumerate() {
            let previous = index.checked_sub(1).map_or(' ', |previous| characters[previous]);
            let next = characters.get(index + 1).copied().unwrap_or(' ');
            let is_letter = character.is_alphanumeric() || is_unspaced(character);
            let begins_word = (character.is_uppercase() && (previous.is_lowercase() || next.is_lowercase()))
                || character.is_numeric() != previous.is_numeric()
                || is_unspaced(character) != is_unspaced(previous);
            if (begins_word || !is_letter) && !words.ends_with(' ') {
                words.push(' ');
            }
            words.extend(character.to_lowercase().filter(|_| is_letter));
        }
        if !words.ends_with(' ') {
            words.push(' ');
        }
        Words(words)
    }

    pub(super) fn has(&self, vocabulary: &Vocabulary) -> bool {
        let is_found =
            |needle: &String| needle.strip_prefix('=').map_or_else(|| self.0.contains(needle), |all| self.0 == all);
        vocabulary.needles().iter().any(is_found)
    }

    /// Whether it has a word of the vocabulary, and otherwise only words such as `no` and `name`.
    pub(super) fn is_only(&self, vocabulary: &Vocabulary) -> bool {
        self.has(vocabulary) && self.without(vocabulary).without(&FILLER).0.trim().is_empty()
    }

    /// Whether it is short enough to be a code, and not a sentence.
    pub(super) fn is_short(&self) -> bool {
        self.0.split_whitespace().count() <= 3
    }

    fn without(&self, vocabulary: &Vocabulary) -> Words {
        let mut rest = self.0.clone();
        for needle in vocabulary.needles() {
            while let Some(at) = rest.find(needle) {
                let (mut start, mut end) = (at, at + needle.len());
                if !needle.contains(is_unspaced) {
                    start = rest[..start + usize::from(needle.starts_with(' '))].rfind(' ').unwrap_or(0);
                    end -= usize::from(needle.ends_with(' '));
                    end += rest[end..].find(' ').map_or(0, |space| space + 1);
                }
                rest.replace_range(start..end, " ");
            }
        }
        Words(rest)
    }
}

/// Indian, South-East Asian and East Asian scripts, in which a header has no spaces between its words.
fn is_unspaced(character: char) -> bool {
    matches!(character, '\u{900}'..='\u{e7f}' | '\u{3040}'..='\u{d7af}')
}

fn without_accents(text: impl Iterator<Item = char>) -> impl Iterator<Item = char> {
    let decomposed = DecomposingNormalizerBorrowed::new_nfkd().normalize_iter(text).collect::<Vec<_>>();
    let plain = decomposed.into_iter().filter(|character| !matches!(character, '\u{300}'..='\u{36f}'));
    let plain = plain.flat_map(|character| {
        let (letter, count) = match character {
            'ß' => ('s', 2),
            'ı' => ('i', 1),
            'ł' => ('l', 1),
            'đ' | 'Đ' => ('d', 1),
            'ø' => ('o', 1),
            other => (other, 1),
        };
        std::iter::repeat_n(letter, count)
    });
    ComposingNormalizerBorrowed::new_nfc().normalize_iter(plain).collect::<Vec<_>>().into_iter()
}

/// Words of one meaning. See [`super::vocabulary`] for how they are written.
pub(super) struct Vocabulary {
    written: &'static str,
    needles: OnceLock<Vec<String>>,
}

impl Vocabulary {
    pub(super) const fn new(written: &'static str) -> Vocabulary {
        Vocabulary { written, needles: OnceLock::new() }
    }

    /// What to search for in [`Words`], the longest first.
    fn needles(&self) -> &[String] {
        let needle = |written: &str| {
            let word: String = without_accents(written.trim_matches('*').replace('_', " ").chars()).collect();
            match written {
                _ if written.starts_with('*') || word.contains(is_unspaced) => word,
                _ if written.starts_with('=') => format!("={}", Words::new(&word).0),
                _ if written.ends_with('*') => format!(" {word}"),
                _ => Words::new(&word).0,
            }
        };
        self.needles.get_or_init(|| {
            let mut needles: Vec<_> = self.written.split_whitespace().map(needle).collect();
            needles.sort_by_key(|needle| std::cmp::Reverse(needle.len()));
            needles
        })
    }
}
