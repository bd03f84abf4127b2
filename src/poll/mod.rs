//! Counts, samples and quantiles from a fleet of sensors, through relays that cannot bend them.
//!
//! ```
//! use std::time::SystemTime;
//! use flowseal::Key;
//! use flowseal::poll::{Identity, Kind, Poll, Registry, Relay, Role};
//!
//! let querier = Identity::querier(&Key::generate()?);
//! let mut registry = Registry::new(&querier);
//! let sensors = (0..5).map(|_| Identity::generate(&registry)).collect::<Result<Vec<_>, _>>()?;
//! for sensor in &sensors {
//!     registry.add(sensor.public_key(), Role::Sensor)?;
//! }
//!
//! let request = Poll::new(Kind::Order).question("open connections").open(&querier, &registry)?;
//! let mut relay = Relay::new(&request);
//! for (sensor, value) in sensors.iter().zip([12, 7, 30, 9, 4000]) {
//!     relay.add(&request.answer(sensor, value.into(), SystemTime::now())?)?;
//! }
//! assert_eq!(request.close(&registry, &[relay.part()])?.quantile(0.5)?.estimate, 12.into());
//! # Ok::<(), flowseal::Error>(())
//! ```

mod files;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod network;
mod proof;
mod sensor;

pub use proof::{
    Blame, Findings, Identity, Kind, Number, Offence, Part, Poll, PublicKey, Reading, Registry, Relay, Request, Role,
};
pub use sensor::Sensor;
