//! `wearline man` and `wearline completions`.

use std::fs;

use crate::support::Folder;

#[test]
fn each_command_gets_a_man_page() {
    let folder = Folder::new();
    folder.run(&["man", "new/man1"]).expect(0);
    let page = |name: &str| fs::read_to_string(folder.path("new/man1").join(name)).unwrap();
    assert!(page("wearline.1").contains("wearline\\-simulate(1)"));
    assert!(page("wearline-simulate.1").contains("\\-\\-machines"));
}

#[test]
fn a_folder_that_cannot_be_made_is_named() {
    let folder = Folder::new();
    assert!(folder.write("taken", "").run(&["man", "taken"]).expect(1).stderr.contains("taken"));
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Folder::new().run(&["completions", shell]).expect(0).stdout.contains("print-settings"), "{shell}");
    }
}
