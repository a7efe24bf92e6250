//! `calibrate` and its `parameter`.

use crate::support::{TestDecoder, file, own, timed};

#[test]
fn only_a_calibration_keeps_its_parameter() {
    own(r#"{"type":"maintenance","machine":"m","element":"e","parameter":"p","time":"@","action":"calibrate"}
           {"machine":"m","parameter":"p","time":"@","action":"Calibrate"}
           {"machine":"m","time":"@","action":"calibrate"}
           {"type":"maintenance","machine":"m","parameter":"p","time":"@","action":"replace"}
           {"machine":"m","element":"e","parameter":"p","time":"@","value":1,"action":"calibrate"}"#)
    .is(&["m/e/p @ calibrate", "m/p @ calibrate", "m @ calibrate", "m @ replace", "m/e/p @ 1"]);
}

#[test]
fn a_table_may_mix_readings_and_calibrations() {
    let table = timed("machine,element,parameter,time,value,action\nm,e,p,@,1,\nm,e,p,@,,calibrate\n");
    file(table, "").unwrap().is(&["m/e/p @ 1", "m/e/p @ calibrate"]);
}

#[test]
fn a_mapping_reads_the_parameter_where_there_is_one() {
    let table = timed("machine,time,Job,Sensor\nm,@,CAL,p\nm,@,CAL,\nm,@,NEW,p\n");
    let keys = "action = '{Job}'\nparameter = '{Sensor}'\nactions = { cal = 'calibrate', new = 'replace' }";
    file(table, keys).unwrap().is(&["m/p @ calibrate", "m @ calibrate", "m @ replace"]);

    let mut source = TestDecoder::new("topic = '{machine}'\naction = '{job}'");
    source.text("m", r#"{"time":"@","job":"calibrate","parameter":"p"}"#).is(&["m/p @ calibrate"]);
    source.text("m", r#"{"time":"@","job":"repair","parameter":{"torque":5}}"#).is(&["m @ repair"]);
}
