//! The order of arrival of states with one time, through the archive.

use crate::support::Folder;

#[test]
fn states_with_one_time_keep_their_order_over_several_imports() {
    let folder = Folder::new();
    let ends = "machine,time,state,reason\nm,2026-01-05T00:00:00Z,running,\nm,2026-01-05T10:00:00Z,off,\n";
    let mut whole = ends.to_owned();
    folder.write("part.csv", ends).run(&["replay", "part.csv", "--archive", "archive"]).expect(0);
    for (index, state) in ["fault", "running", "idle", "running", "planned", "running"].iter().enumerate() {
        let row = format!("m,2026-01-05T04:00:00Z,{state},reason {index}\n");
        folder.write("part.csv", format!("machine,time,state,reason\n{row}"));
        folder.run(&["replay", "part.csv", "--archive", "archive"]).expect(0);
        whole += &row;
        folder.write("whole.csv", &whole);
        let replay = |input| folder.run(&["replay", input, "--json"]).expect(0).outputs("projection");
        assert_eq!(replay("archive"), replay("whole.csv"), "after {state}");
    }
}
