//! `wearline man` and `wearline completions`: files for a package to install.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context as _;

use crate::error::CommandError;

#[derive(clap::Args)]
pub(crate) struct ManArguments {
    /// The folder to write them to
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub(crate) fn man(ManArguments { folder }: ManArguments, command: clap::Command) -> Result<(), CommandError> {
    let written = fs::create_dir_all(&folder).and_then(|()| clap_mangen::generate_to(command, &folder));
    Ok(written.with_context(|| format!("cannot write man pages to {}", folder.display()))?)
}

#[derive(clap::Args)]
pub(crate) struct CompletionsArguments {
    /// The shell that will read them
    shell: clap_complete::Shell,
}

pub(crate) fn completions(
    CompletionsArguments { shell }: CompletionsArguments,
    mut command: clap::Command,
) -> Result<(), CommandError> {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "wearline", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
