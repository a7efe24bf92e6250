//! `service` and `task`.

use crate::support::{TestDecoder, file, own, timed};

#[test]
fn any_maintenance_may_name_a_task_and_keeps_it_in_the_log() {
    let expected = ["m/e @ service (grease)", "m @ service", "m @ inspect (look)", "m @ running"];
    let decoded = own(r#"{"machine":"m","element":"e","time":"@","action":"service","task":" grease "}
           {"machine":"m","time":"@","action":"service","task":""}
           {"machine":"m","time":"@","action":"inspect","task":"look"}
           {"machine":"m","time":"@","state":"running","task":"look"}"#);
    decoded.is(&expected);
    own(&decoded.json.join("\n")).is(&expected);
}

#[test]
fn only_a_service_is_rejected_for_a_task_that_is_no_name() {
    let event = |action| format!(r#"{{"machine":"m","time":"@","action":"{action}","task":"{}"}}"#, "x".repeat(5000));
    own(&event("replace")).is(&["m @ replace"]);
    own(&event("service")).has(&[], &["`task` is 5000 bytes long"]);
}

#[test]
fn tables_and_mappings_give_the_task() {
    file(timed("machine,time,action,Task\nm,@,service,grease\n"), "").unwrap().is(&["m @ service (grease)"]);
    let table = timed("machine,time,Job\nm,@,oil change\n");
    file(table.clone(), "action = 'service'\ntask = '{Job}'").unwrap().is(&["m @ service (oil change)"]);
    file(table, "action = 'service'\ntask = 'grease'").unwrap().is(&["m @ service (grease)"]);

    let mut source = TestDecoder::new("topic = '{machine}'\naction = '{job}'");
    source.text("m", r#"{"time":"@","job":"service","task":"grease"}"#).is(&["m @ service (grease)"]);
}
