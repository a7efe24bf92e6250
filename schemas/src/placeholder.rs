//! What programs and people write where there is no value.

const WORDS: [&str; 17] = [
    "null",
    "(null)",
    "<null>",
    "none",
    "nil",
    "na",
    "n/a",
    "n.a.",
    "<na>",
    "#n/a",
    "#nv",
    "nan",
    "nat",
    "\\n",
    "undefined",
    "(blank)",
    "#ref!",
];

/// Whether the text is empty, or stands for an empty cell, as `NULL` and `-` do.
pub fn is_placeholder(text: &str) -> bool {
    let text = text.trim();
    text.chars().all(|character| "-–—−ー－?/_.".contains(character))
        || WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}
