//! Names that are probably one, or none.

use wearline_processor::similar_machines;

use crate::support::{Rig, failure};

fn messages(names: &[&str]) -> Vec<String> {
    let names: Vec<_> = names.iter().map(|name| (*name).to_owned()).collect();
    similar_machines(&names).into_iter().map(|notice| notice.message).collect()
}

#[test]
fn machines_that_differ_only_in_style_are_named_together_with_the_cure() {
    for (names, cure) in [
        (["L07", "l07"], r#"`name = "L07"` and `aliases = ["l07"]`"#),
        (["Press 1", "Press\u{a0}1"], r#"aliases = ["Press\u00A01"]"#),
        (["L07", "Ｌ０７"], r#"aliases = ["Ｌ０７"]"#),
        (["pump-01", "Pump 1"], r#"aliases = ["Pump 1"]"#),
    ] {
        let found = messages(&names);
        assert!(found.len() == 1 && found[0].contains(cure), "{found:?}");
    }
    assert_eq!(messages(&["L07", "L70", "L7a", "1-11", "11-1", "pump-1", "pump-10"]), [""; 0]);
    assert!(messages(&["NULL", "filler"])[0].starts_with("\"NULL\" is read as the name of a machine"));
}

#[test]
fn elements_that_differ_only_in_style_keep_their_notice_after_a_restart() {
    let mut rig = Rig::after("", [failure(1.0, 2.0, "belt"), failure(3.0, 4.0, "belt-2")]);
    assert_eq!(rig.raised_notices(), [""; 0]);
    rig.feed([failure(5.0, 6.0, "Belt"), failure(7.0, 8.0, "#N/A")]);
    rig.restart();
    let notices = rig.projection().notices;
    assert!(notices[0].message.starts_with(r#""Belt" and "belt" differ"#), "{notices:?}");
    assert!(notices[1].message.starts_with(r##""#N/A" is read as the name of an element"##), "{notices:?}");
}
