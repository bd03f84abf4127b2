//! `completions` and `man`.

use std::path::PathBuf;

use clap::{Args, Command};
use clap_complete::Shell;

use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::print;

#[derive(Args)]
pub struct Completions {
    /// The shell
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut program: Command) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "flowseal", &mut script);
        print(script)?;
        Ok(true)
    }
}

#[derive(Args)]
pub struct Man {
    /// Write a page for every command into this folder, such as ~/.local/share/man/man1
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
}

impl Man {
    pub fn run(self, program: Command) -> Outcome {
        let mut page = Vec::new();
        let made = match &self.output {
            Some(folder) => std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(program, folder)),
            None => clap_mangen::Man::new(program).render(&mut page),
        };
        if let Err(cause) = made {
            let folder = self.output.unwrap_or_default();
            return Err(Failure::Other(format!("cannot write the pages to {}: {cause}", folder.display())));
        }
        print(page)?;
        Ok(true)
    }
}
