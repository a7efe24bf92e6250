//! Name patterns, in which `*` stands for any text and `?` for one character.

/// Whether the whole of `name` matches `pattern`, in which `*` is any text and `?` is one character. It is
/// case-sensitive.
pub fn matches(pattern: &str, name: &str) -> bool {
    matches_with(pattern, name, |_| true)
}

/// Whether every name that matches `specific` also matches `general`.
pub(super) fn covers(general: &str, specific: &str) -> bool {
    matches_with(general, specific, |found| found != '*')
}

/// `is_one_character` says what a `?` may stand for.
fn matches_with(pattern: &str, name: &str, is_one_character: impl Fn(char) -> bool) -> bool {
    let (mut pattern, mut name) = (pattern.chars(), name.chars());
    // Backtracking returns only to the last star, so the worst case is the product of the two lengths.
    let mut star = None;
    loop {
        match pattern.next() {
            Some('*') => {
                star = Some((pattern.clone(), name.clone()));
                continue;
            }
            wanted => match (wanted, name.next()) {
                (None, None) => return true,
                (Some(wanted), Some(found)) if wanted == found || wanted == '?' && is_one_character(found) => continue,
                _ => {}
            },
        }
        let Some((after_star, rest)) = &mut star else { return false };
        if rest.next().is_none() {
            return false;
        }
        (pattern, name) = (after_star.clone(), rest.clone());
    }
}

/// Approximates whether some name could match both patterns, by matching each against the other.
pub(super) fn overlap(one: &str, other: &str) -> bool {
    matches(one, other) || matches(other, one)
}

#[cfg(test)]
mod tests {
    use super::{covers, matches};

    #[test]
    fn a_pattern_covers_only_narrower_ones() {
        for (general, specific) in [("*", "pump-*"), ("pump-*", "pump-?"), ("pump-?", "pump-7"), ("p*", "p*-*")] {
            assert!(covers(general, specific), "{general} {specific}");
        }
        for (general, specific) in [("pump-?", "pump-*"), ("pump-7", "pump-?"), ("pump-*", "*-7")] {
            assert!(!covers(general, specific), "{general} {specific}");
        }
    }

    #[test]
    fn stars_and_question_marks_stand_for_text() {
        for (pattern, name) in [("*", ""), ("packer-*", "packer-12"), ("*-a*b", "x-a-abb"), ("Лінія ?", "Лінія 1")]
        {
            assert!(matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [("packer", "packer-1"), ("packer-?", "packer-12"), ("*a", "ab"), ("?", "")] {
            assert!(!matches(pattern, name), "{pattern} {name}");
        }
    }
}
