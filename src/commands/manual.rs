//! `wearline man` and `wearline completions`: help for a package to install.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context as _;
use clap::CommandFactory;

use crate::Failure;
use crate::cli::CommandLine;

#[derive(clap::Args)]
pub(crate) struct Man {
    /// The folder to write them to
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub(crate) fn man(Man { folder }: Man) -> Result<(), Failure> {
    let written = fs::create_dir_all(&folder).and_then(|()| clap_mangen::generate_to(CommandLine::command(), &folder));
    Ok(written.with_context(|| format!("cannot write man pages to {}", folder.display()))?)
}

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell that will read them
    shell: clap_complete::Shell,
}

pub(crate) fn completions(Completions { shell }: Completions) -> Result<(), Failure> {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut CommandLine::command(), "wearline", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
