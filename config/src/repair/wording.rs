//! What the parser refused, and the same in the user's terms.

/// How alike two names must be, from 0 to 1, for one to be offered for the other.
const SIMILAR: f64 = 0.8;
/// The parser's terms for types, the longer first, each with the user's.
const TERMS: [(&str, &str); 17] = [
    ("floating point `", "the number `"),
    ("integer `", "the number `"),
    ("boolean `", "`"),
    ("string \"", "the text \""),
    ("a string", "text in quotes"),
    ("path string", "a path in quotes"),
    ("a boolean", "true or false"),
    ("a sequence", "a list in square brackets"),
    ("sequence", "a list"),
    ("a map", "a table"),
    ("map", "a table"),
    ("f64", "a number"),
    ("usize", "a whole number from 0"),
    ("u64", "a whole number from 0"),
    ("u32", "a whole number from 0"),
    ("u16", "a whole number from 0 to 65535"),
    ("i32", "a whole number"),
];

/// Why a text is not valid settings.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub offset: Option<usize>,
    /// Such as `parameter[2].limit`. `None` if the text is not TOML.
    pub key: Option<String>,
    /// In the parser's words.
    pub message: String,
}

impl Failure {
    pub(super) fn is_syntax(&self) -> bool {
        self.key.is_none()
    }

    pub(super) fn is_missing_key(&self) -> bool {
        self.message.starts_with("missing field")
    }

    pub(super) fn is_duplicate(&self) -> bool {
        self.is_syntax() && self.message.starts_with("duplicate key")
    }

    pub(super) fn key_prefix(&self) -> String {
        self.key.as_ref().map(|key| format!("`{key}`: ")).unwrap_or_default()
    }

    /// For an unknown key or value: that name, and then the known ones.
    fn names(&self) -> impl Iterator<Item = &str> {
        let rest = ["unknown field ", "unknown variant "].iter().find_map(|prefix| self.message.strip_prefix(prefix));
        rest.unwrap_or_default().split('`').skip(1).step_by(2)
    }

    pub(super) fn unknown_key(&self) -> Option<&str> {
        self.names().next().filter(|_| self.message.starts_with("unknown field"))
    }

    pub(super) fn expected_names(&self) -> impl Iterator<Item = &str> {
        self.names().skip(1)
    }

    fn nearest(&self) -> Option<(&str, &str, f64)> {
        let wrong = self.names().next()?;
        let lower = wrong.to_lowercase();
        let scored = self.expected_names().map(|name| (wrong, name, strsim::jaro_winkler(&lower, name)));
        scored.max_by(|a, b| a.2.total_cmp(&b.2))
    }

    /// An unknown name, and the known one that was probably meant.
    pub(super) fn misspelling(&self) -> Option<(&str, &str)> {
        self.nearest().filter(|(.., similarity)| *similarity > SIMILAR).map(|(wrong, right, _)| (wrong, right))
    }

    /// Whether one slip of the finger explains the unknown name.
    pub(super) fn is_slight_misspelling(&self) -> bool {
        self.misspelling().is_some_and(|(wrong, right)| strsim::osa_distance(&wrong.to_lowercase(), right) <= 1)
    }

    /// The key and the cause. It never quotes the line, which may hold a secret.
    pub(super) fn describe(&self) -> String {
        if self.is_syntax() {
            // What the parser expected means nothing to a user.
            let detail = if self.message.contains("expected") { String::new() } else { format!(" ({})", self.message) };
            return format!(
                "this line cannot be read{detail}. A line is a table's name in brackets, or `key = value` with \
                 any text in quotes"
            );
        }
        format!("{}{}", self.key_prefix(), self.cause())
    }

    fn cause(&self) -> String {
        if let Some(wrong) = self.names().next() {
            let kind = if self.unknown_key().is_some() { "unknown key" } else { "unknown value" };
            let expected = self.expected_names().collect::<Vec<_>>().join(", ");
            return match (self.misspelling(), self.nearest()) {
                (Some((_, right)), _) => format!("{kind} `{wrong}`; did you mean `{right}`?"),
                (None, Some((_, nearest, _))) => format!("{kind} `{wrong}`; the nearest is `{nearest}`, of {expected}"),
                (None, None) => format!("{kind} `{wrong}`"),
            };
        }
        let rest = ["invalid type: ", "invalid value: "].iter().find_map(|prefix| self.message.strip_prefix(prefix));
        match rest.and_then(|rest| rest.rsplit_once(", expected ")) {
            Some((found, expected)) => format!("it must be {}, but is {}", plain(expected), plain(found)),
            None => self.message.replace("missing field", "missing key"),
        }
    }
}

fn plain(term: &str) -> String {
    if term.starts_with("struct ") {
        return "a table".to_owned();
    }
    let known = TERMS.iter().find_map(|(jargon, plain)| {
        let rest = term.strip_prefix(jargon).filter(|rest| rest.is_empty() || jargon.ends_with(['`', '"']))?;
        Some(format!("{plain}{rest}"))
    });
    known.unwrap_or_else(|| term.to_owned())
}
