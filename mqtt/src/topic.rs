//! Topics and topic filters.

use std::fmt::Write as _;

/// Splits `$share/group/filter` into `$share/group/` and the filter. Any other filter has an empty first part.
pub fn split_share(filter: &str) -> (&str, &str) {
    let shared = filter.strip_prefix("$share/").and_then(|rest| Some(rest.split_once('/')?.1));
    // Some brokers have a shared group without a name.
    let plain = shared.or(filter.strip_prefix("$queue/")).unwrap_or(filter);
    filter.split_at(filter.len() - plain.len())
}

/// Whether a subscription to `filter` brings messages on `topic`.
pub fn matches(filter: &str, topic: &[u8]) -> bool {
    let filter = split_share(filter).1;
    if topic.starts_with(b"$") && !filter.starts_with('$') {
        return false;
    }
    let mut levels = topic.split(|byte| *byte == b'/');
    for wanted in filter.split('/') {
        match (wanted, levels.next()) {
            ("#", _) => return true,
            ("+", Some(_)) => {}
            (_, Some(level)) if level == wanted.as_bytes() => {}
            _ => return false,
        }
    }
    levels.next().is_none()
}

/// Says what is wrong with a filter. A broker answers a malformed one only by disconnecting.
pub fn check_filter(filter: &str) -> Result<(), &'static str> {
    let (share, plain) = split_share(filter);
    let misplaced =
        |(from_end, level): (usize, &str)| level.contains(['+', '#']) && level != "+" && (level != "#" || from_end > 0);
    if filter.starts_with("$share/") && (share.len() <= "$share//".len() || share.contains(['+', '#'])) {
        Err("a shared filter is written $share/GROUP/FILTER")
    } else if plain.is_empty() || filter.len() > usize::from(u16::MAX) {
        Err("a filter has between 1 and 65,535 bytes")
    } else if plain.rsplit('/').enumerate().any(misplaced) {
        Err("`+` stands for one whole level, and `#` for all the last ones, as in plant/+/readings/#")
    } else if filter.contains(is_unprintable) {
        Err("a filter cannot hold control characters")
    } else {
        Ok(())
    }
}

/// Whether a client may publish on `topic`.
pub fn is_valid(topic: &str) -> bool {
    !topic.is_empty() && !topic.contains(|c| matches!(c, '+' | '#') || is_unprintable(c))
}

/// Makes any text one topic level, by percent-encoding only what would change the topic's meaning or be refused.
pub fn level(text: &str) -> String {
    let mut level = String::with_capacity(text.len());
    for character in text.chars() {
        if matches!(character, '/' | '+' | '#' | '%') || is_unprintable(character) {
            for byte in character.encode_utf8(&mut [0; 4]).bytes() {
                let _ = write!(level, "%{byte:02X}");
            }
        } else {
            level.push(character);
        }
    }
    level
}

/// Control characters and Unicode's noncharacters, for which a broker may close the connection.
fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{FDD0}'..='\u{FDEF}') || u32::from(character) & 0xFFFE == 0xFFFE
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_match_as_the_standard_says() {
        let yes = [("a/#", "a"), ("a/+", "a/"), ("#", "Лінія/1"), ("$share/g/a/+", "a/b"), ("$SYS/#", "$SYS/x")];
        let no = [("a/+", "a"), ("a/+", "a/b/c"), ("#", "$SYS/x"), ("a", "b"), ("$share/g/a", "g/a")];
        assert!(yes.iter().all(|(filter, topic)| matches(filter, topic.as_bytes())));
        assert!(!no.iter().any(|(filter, topic)| matches(filter, topic.as_bytes())));
    }

    #[test]
    fn malformed_filters_are_told_from_good_ones() {
        for filter in ["", "a/#/b", "a+", "a/b#", "$share/g", "$share//a", "$share/+/a", "$share/g/", "a\0"] {
            assert!(check_filter(filter).is_err(), "{filter:?}");
        }
        for filter in ["#", "+/+", "/", "$share/g/#", "Лінія 1/+"] {
            assert_eq!(check_filter(filter), Ok(()));
        }
    }

    #[test]
    fn any_name_becomes_one_level_of_its_own() {
        assert_eq!(level("Лінія 1/A+#"), "Лінія 1%2FA%2B%23");
        assert_eq!(level("%2F\n\u{FFFF}"), "%252F%0A%EF%BF%BF");
    }
}
