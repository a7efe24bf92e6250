//! Patterns for tags, topics and paths. Every wildcard matches as little as it can, and never backtracks.

use std::ops::Range;

/// Literal text, or a name in braces, in a pattern or a template.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Literal(&'a str),
    Braced(&'a str),
}

pub(super) fn tokens(text: &str) -> Result<Vec<Token<'_>>, String> {
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(brace) = rest.find(['{', '}']) {
        let braced = rest[brace..].strip_prefix('{').and_then(|after| after.split_once('}'));
        let Some((name, after)) = braced.filter(|(name, _)| !name.trim().is_empty() && !name.contains('{')) else {
            return Err(format!("the braces in {text:?} must come in pairs around a name, like {{machine}}"));
        };
        tokens.extend([Token::Literal(&rest[..brace]), Token::Braced(name.trim())]);
        rest = after;
    }
    tokens.push(Token::Literal(rest));
    tokens.retain(|token| *token != Token::Literal(""));
    Ok(tokens)
}

/// Text with `*` for anything and `{name}` for a capture.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    prefix: String,
    /// Each wildcard: whether it is a capture, and the text that follows it.
    wildcards: Vec<(bool, String)>,
}

impl Pattern {
    /// Adds the names of its captures to `names`, in the order of matching.
    pub(super) fn new(text: &str, names: &mut Vec<String>) -> Result<Pattern, String> {
        let mut pattern = Pattern::default();
        for token in tokens(text)? {
            match token {
                Token::Literal(literal) => pattern.push_glob(literal),
                Token::Braced(name) => {
                    names.push(name.to_owned());
                    pattern.wildcards.push((true, String::new()));
                }
            }
        }
        if pattern.wildcards.iter().rev().skip(1).any(|(_, after)| after.is_empty()) {
            return Err(format!("{text:?} has two wildcards side by side; put the text that parts them between them"));
        }
        Ok(pattern)
    }

    /// Only `*` is special.
    pub(super) fn glob(text: &str) -> Pattern {
        let mut pattern = Pattern::default();
        pattern.push_glob(text);
        pattern
    }

    fn push_glob(&mut self, text: &str) {
        let mut literals = text.split('*');
        let last = self.wildcards.last_mut().map_or(&mut self.prefix, |(_, after)| after);
        last.push_str(literals.next().unwrap_or_default());
        self.wildcards.extend(literals.map(|literal| (false, literal.to_owned())));
    }

    pub(super) fn is_match(&self, text: &str) -> bool {
        self.capture(text, &mut Vec::new())
    }

    /// After a mismatch, `captured` may hold some of the captures.
    pub(super) fn capture<'t>(&self, text: &'t str, captured: &mut Vec<&'t str>) -> bool {
        let Some(mut rest) = text.strip_prefix(&self.prefix) else { return false };
        for (index, (is_capture, after)) in self.wildcards.iter().enumerate() {
            let is_last = index + 1 == self.wildcards.len();
            let parts =
                if is_last { rest.strip_suffix(after).map(|taken| (taken, "")) } else { rest.split_once(after) };
            let Some((taken, remainder)) = parts.filter(|(taken, _)| !(*is_capture && taken.is_empty())) else {
                return false;
            };
            if *is_capture {
                captured.push(taken);
            }
            rest = remainder;
        }
        rest.is_empty()
    }
}

/// A pattern for each level between slashes, where `+` is any one level, and `#` or `{name#}` any number of them.
#[derive(Clone, Debug)]
pub(crate) struct LevelPattern {
    first: Vec<Pattern>,
    /// Each `#`: whether it is a capture, and the levels that follow it.
    spans: Vec<(bool, Vec<Pattern>)>,
}

impl LevelPattern {
    pub(super) fn new(text: &str, names: &mut Vec<String>) -> Result<LevelPattern, String> {
        let mut pattern = LevelPattern { first: Vec::new(), spans: Vec::new() };
        for level in text.split('/') {
            let name = level.strip_prefix('{').and_then(|rest| rest.strip_suffix("#}"));
            if level == "#" || name.is_some() {
                names.extend(name.map(str::to_owned));
                pattern.spans.push((name.is_some(), Vec::new()));
            } else {
                let run = pattern.spans.last_mut().map_or(&mut pattern.first, |(_, run)| run);
                run.push(Pattern::new(if level == "+" { "*" } else { level }, names)?);
            }
        }
        Ok(pattern)
    }

    pub(super) fn capture<'t>(&self, text: &'t str) -> Option<Vec<&'t str>> {
        let mut start = 0;
        let level = |level: &str| {
            let range = start..start + level.len();
            start = range.end + 1;
            range
        };
        let levels: Vec<Range<usize>> = text.split('/').map(level).collect();
        let fits = |run: &[Pattern], at: usize, captured: &mut Vec<&'t str>| {
            let levels = levels.get(at..at + run.len());
            levels.is_some_and(|levels| {
                run.iter().zip(levels).all(|(pattern, level)| pattern.capture(&text[level.clone()], captured))
            })
        };
        let mut captured = Vec::new();
        let mut at = fits(&self.first, 0, &mut captured).then_some(self.first.len())?;
        for (index, (is_capture, run)) in self.spans.iter().enumerate() {
            let last_start = levels.len().checked_sub(run.len())?;
            let earliest =
                (at + usize::from(*is_capture)).max(if index + 1 == self.spans.len() { last_start } else { 0 });
            let start = (earliest..=last_start).find(|start| fits(run, *start, &mut Vec::new()))?;
            if *is_capture {
                captured.push(&text[levels[at].start..levels[start - 1].end]);
            }
            fits(run, start, &mut captured);
            at = start + run.len();
        }
        (at == levels.len()).then_some(captured)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_are_matched_and_kept() {
        let cases: [(&str, &str, Option<&[&str]>); 10] = [
            ("plant/{m}/+", "plant/a/b", Some(&["a"])),
            ("plant/{m}/+", "plant/a/b/c", None),
            ("plant/{m}/+", "plant//b", None),
            ("plant/#", "plant", Some(&[])),
            ("#/{m}/{p}", "a/b/c/d", Some(&["c", "d"])),
            ("umh/{m#}/_h/#", "umh/a/b/_h/c", Some(&["a/b"])),
            ("umh/{m#}/_h/#", "umh/_h", None),
            ("line-{n}/{rest#}", "line-ü/a/b", Some(&["ü", "a/b"])),
            ("*.{m}.{p}", "channel.press.oil.level", Some(&["press", "oil.level"])),
            ("a*a", "a", None),
        ];
        for (pattern, text, captured) in cases {
            let found = LevelPattern::new(pattern, &mut Vec::new()).unwrap().capture(text);
            assert_eq!(found.as_deref(), captured, "{pattern} on {text}");
        }
    }
}
