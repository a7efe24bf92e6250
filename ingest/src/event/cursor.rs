//! Reads a text from left to right.

/// The text that is still to be read.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a>(pub &'a str);

impl<'a> Cursor<'a> {
    pub(super) fn take(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.find(|character| !wanted(character)).unwrap_or(self.0.len()));
        self.0 = rest;
        taken
    }

    pub(super) fn digits(&mut self) -> &'a str {
        self.take(|character| character.is_ascii_digit())
    }

    pub(super) fn skip(&mut self, characters: &str) -> &'a str {
        self.take(|character| !character.is_ascii_digit() && characters.contains(character))
    }

    /// Ignores the case of ASCII letters.
    pub(super) fn eat(&mut self, word: &str) -> bool {
        let found = self.0.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        if found {
            self.0 = &self.0[word.len()..];
        }
        found
    }

    pub(super) fn eat_any(&mut self, words: &[&str]) -> bool {
        words.iter().any(|word| self.eat(word))
    }

    /// Moves on only if `read` gives something.
    pub(super) fn attempt<T>(&mut self, read: impl FnOnce(&mut Cursor<'a>) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    /// Takes the word that comes next, if `meaning` knows it.
    pub(super) fn word<T>(&mut self, meaning: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        self.attempt(|ahead| Some(ahead.take(char::is_alphabetic)).filter(|word| !word.is_empty()).and_then(meaning))
    }
}
