//! Keeping the registry.

use std::path::PathBuf;

use clap::Args;
use flowseal::poll::{Identity, PublicKey, Registry, Role};

use crate::arguments::options::{KeyOption, is_dash};
use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{counted, print, tell};

#[derive(Args)]
pub struct Enroll {
    /// How many sensors; 0 for a registry that they will be added to
    #[arg(value_name = "N")]
    sensors: u64,
    /// The folder for `registry`, `0.key` and on
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also make `relay-0.key` and on; sensor i is taken to send through relay i mod R
    #[arg(long, value_name = "R", default_value_t = 0)]
    relays: u64,
    #[command(flatten)]
    key: KeyOption,
}

impl Enroll {
    pub fn run(self) -> Outcome<()> {
        Registry::enroll(&Identity::querier(&self.key.load_or_create()?), self.sensors, self.relays, &self.output)?;
        let sensors = counted(self.sensors, "sensor");
        let relays = counted(self.relays, "relay");
        tell("enrolled", &format!("{sensors} and {relays} in {}; give each its own key alone", self.output.display()));
        if self.relays > 0 {
            tell(
                "note",
                &format!("relays are numbered after the sensors: reports call relay-0.key relay {}", self.sensors),
            );
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct NewIdentity {
    /// The fleet whose querier it will serve; it is not changed
    #[arg(long, value_name = "FILE")]
    registry: PathBuf,
    /// Where to write the key; an existing file is never replaced
    #[arg(short, long, value_name = "KEY")]
    output: PathBuf,
}

impl NewIdentity {
    pub fn run(self) -> Outcome<()> {
        if is_dash(&self.output) {
            return Err(Failure::other("a key is never printed; give a file with -o"));
        }
        let identity = Identity::generate(&Registry::load(&self.registry)?)?;
        identity.save_new(&self.output)?;
        print(format!("{}\n", identity.public_key()))
    }
}

#[derive(Args)]
pub struct Add {
    /// What `poll identity` printed
    #[arg(value_name = "PUBLIC_KEY")]
    member: String,
    /// The fleet
    #[arg(long, value_name = "FILE")]
    registry: PathBuf,
    /// As a relay, for so many sensors; 0 if that is not known
    #[arg(long, value_name = "SENSORS")]
    relay: Option<u64>,
}

impl Add {
    pub fn run(self) -> Outcome<()> {
        let key: PublicKey = self.member.parse()?;
        let role = self.relay.map_or(Role::Sensor, Role::Relay);
        let number = Registry::edit(&self.registry, |registry| registry.add(key, role))?;
        tell("added", &format!("member {number}"));
        Ok(())
    }
}

#[derive(Args)]
pub struct Revoke {
    /// Its public key, or its number in the registry, from 0
    #[arg(value_name = "MEMBER")]
    member: String,
    /// The fleet
    #[arg(long, value_name = "FILE")]
    registry: PathBuf,
}

impl Revoke {
    pub fn run(self) -> Outcome<()> {
        let key: PublicKey = match self.member.parse::<usize>() {
            // A public key may be all digits too, but it has 64 of them.
            Ok(number) if self.member.len() < 64 => {
                let unknown = || Failure::Other(format!("{} has no member {number}", self.registry.display()));
                Registry::load(&self.registry)?.members().get(number).ok_or_else(unknown)?.0
            }
            _ => self.member.parse()?,
        };
        Registry::edit(&self.registry, |registry| registry.revoke(&key))?;
        tell("revoked", &key.to_string());
        Ok(())
    }
}
